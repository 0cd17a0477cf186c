package link

import (
	"encoding/binary"
	"hash/maphash"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/internal/sockets"
)

const (
	// quotedBytes of a datagram identify it. They hold the stream ID or the first of the voice on every link.
	quotedBytes = 48
	// quoteLife outlasts the 3 s in which a router looks for a host that has gone.
	quoteLife = 5 * time.Second
	// sentSlots is how many datagrams a port remembers at most. A newer one may take an older one's slot.
	sentSlots = 256
)

// An UnreachableHandler is told that the network has refused a datagram, which left for the address at sent.
type UnreachableHandler func(to netip.AddrPort, sent, now time.Time)

// WatchUnreachable has the port report the ICMP errors that say a destination cannot be reached. Anybody can forge one,
// so it counts only if it quotes a datagram that the port has just sent there. It must be called before Send and
// Serve, and handle is called by Serve's goroutine. Only Linux reports these errors.
func (p *Port) WatchUnreachable(handle UnreachableHandler) {
	p.sent = &sentLog{seed: maphash.MakeSeed(), origin: time.Now(), handle: handle}
	if p.conn != nil {
		p.queueErrors()
	} else if socket, ok := p.socket.(sockets.Refusable); ok {
		socket.OnRefusal(p.sent.refused)
	}
}

// A sentLog remembers the latest datagrams of a port by their fingerprints.
type sentLog struct {
	seed   maphash.Seed
	origin time.Time
	handle UnreachableHandler
	// A slot has the upper half of a fingerprint, and then the milliseconds since origin.
	slots [sentSlots]atomic.Uint64
}

const stampMask = 1<<32 - 1

func (l *sentLog) fingerprint(datagram []byte, to netip.AddrPort) uint64 {
	const addressSize = 16 + 2
	var key [addressSize + quotedBytes]byte
	*(*[16]byte)(key[:]) = to.Addr().As16()
	binary.BigEndian.PutUint16(key[16:], to.Port())
	size := addressSize + copy(key[addressSize:], datagram)
	return maphash.Bytes(l.seed, key[:size])
}

func (l *sentLog) stamp() uint32 { return uint32(time.Since(l.origin) / time.Millisecond) }

func (l *sentLog) note(datagram []byte, to netip.AddrPort) {
	sum := l.fingerprint(datagram, to)
	l.slots[sum%sentSlots].Store(sum&^stampMask | uint64(l.stamp()))
}

// refused takes an error, with what it quotes of the datagram. Each datagram is refused once.
func (l *sentLog) refused(quoted []byte, to netip.AddrPort) {
	sum := l.fingerprint(quoted, to)
	slot := &l.slots[sum%sentSlots]
	entry := slot.Load()
	age := time.Duration(l.stamp()-uint32(entry)) * time.Millisecond
	if entry&^stampMask == sum&^stampMask && age <= quoteLife && slot.CompareAndSwap(entry, 0) {
		now := time.Now()
		l.handle(unmapped(to), now.Add(-age), now)
	}
}
