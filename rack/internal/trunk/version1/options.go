package version1

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge/link"
)

// Timers.
const (
	// beat is how often Tick must be called.
	beat = 20 * time.Millisecond
	// giveUp is the silence after which what a peer has not acknowledged is dropped, and it starts afresh.
	giveUp = 5 * time.Second
	// A rack that has sent, or heard, nothing for lapse says so: after a stall, for stallNews.
	lapse     = 100 * time.Millisecond
	stallNews = time.Second
)

// A Handler is told what the peer says. Its calls never overlap.
type Handler interface {
	// Connected means that the peer listens and knows nothing: tell it everything.
	Connected(now time.Time)
	// Restarted means that all which the peer has said is void, and that it will say it again.
	Restarted(from netip.Addr, now time.Time)
	// Message must not keep the slice.
	Message(message []byte, now time.Time)
}

// Options describes this rack's end of a link to another.
type Options struct {
	Self string
	// Name and Address are the other rack's.
	Name    string
	Address netip.AddrPort
	Key     []byte
	Port    link.Sender
	Refuse  func(reason link.Reason, from netip.AddrPort, detail string, now time.Time)
	Handler Handler
}

// SenderOf returns the hash of the name of the rack that a packet says it is from.
func SenderOf(packet []byte) uint32 { return binary.BigEndian.Uint32(packet[senderOffset:]) }
