package dmrstream

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/peers"
)

const (
	// Timeout ends a call that has no terminator. Public networks deliver one up to 1.3 s late.
	Timeout = 1500 * time.Millisecond
	// Patience is how long a missing burst is waited for: long enough for it to be swapped with the next.
	Patience = 70 * time.Millisecond
	// Pause is the least silence in which a talker can have let go of PTT and pressed it again.
	Pause = dmr.SuperframeBursts * dmr.BurstInterval
)

// Origin is where a packet came from.
type Origin struct {
	Addr netip.AddrPort
	// Peer is nil in a capture.
	Peer *peers.Peer
	// Station is zero on a link that has only one.
	Station Station
	// Simplex stations have one slot, which serves the legs of both.
	Simplex bool
	// IsMesh means that the station is many repeaters, which send their calls to each other. Nothing is relayed to
	// it that has come from it, and its packets name the repeater that heard them.
	IsMesh bool
	// Repairs means that the sender may be asked for bursts that are missed.
	Repairs bool
}

// Receiver is the one that heard a packet.
func (o *Origin) Receiver(p *Packet) Station {
	if o.IsMesh {
		return p.Station
	}
	return o.Station
}

// State is how far a stream that arrives has come. It only moves down this list, and may skip Closing.
type State uint8

const (
	// Live streams have not been ended by their sender.
	Live State = iota
	// Closing streams have been, and wait for bursts that are late or being repaired.
	Closing
	// Over streams take no more bursts.
	Over
)

// Incoming describes a stream that arrives. Its link's lock guards it.
type Incoming struct {
	Origin Origin
	Slot   lmr.Slot
	ID     StreamID
	// Sender is that of its talks.
	Sender uint64

	Signalling Signalling
	Order      Order
	// Talk is nil while the stream has nowhere to go.
	Talk  *bridge.Talk
	State State
	// LastHeard is the time of the start, the last voice or the end. Headers do not hold a call open.
	LastHeard time.Time
}
