package openbridge

import (
	"encoding/binary"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// outlet signs packets and sends them to the other server.
type outlet struct {
	port    link.Sender
	remote  *link.Remote
	server  *peers.Peer
	network dmrstream.Station

	mu     sync.Mutex
	signer signer
	// open holds the streams that are owed a terminator. A private call comes from another module, and can
	// outlive this one.
	open     map[dmrstream.StreamID]openStream
	closed   bool
	datagram [datagramSize]byte
}

type openStream struct {
	dmrstream.Outgoing
	sequence uint8
}

func (o *outlet) Send(stream *dmrstream.Outgoing, p *dmrstream.Packet, _ time.Time) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	stream.Missed = bridge.MissNoPeer
	if o.closed || !o.remote.Addr().IsValid() {
		return false
	}
	if o.server.IsLiving() {
		stream.Missed = ""
	}
	if p.Kind == dmrstream.Terminator {
		delete(o.open, stream.ID)
	} else if !p.Kind.IsMessage() {
		o.open[stream.ID] = openStream{*stream, p.Sequence}
	}
	o.transmit(*p)
	return true
}

func (o *outlet) transmit(p dmrstream.Packet) {
	p.Station, p.Slot = o.network, 1 // servers drop group calls on slot 2
	p.Put((*[dmrstream.Size]byte)(o.datagram[:]))
	copy(o.datagram[dmrstream.BareSize:], o.signer.sign(o.datagram[:dmrstream.BareSize]))
	o.port.Send(o.datagram[:], o.remote.Addr())
}

// probe sends what no server takes for a packet, and no stranger can guess.
func (o *outlet) probe() {
	o.port.Send(binary.BigEndian.AppendUint64(make([]byte, len(dmrstream.Tag)), rand.Uint64()), o.remote.Addr())
}

func (*outlet) Heard(dmrstream.Activity, time.Time) {}

func (o *outlet) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, stream := range o.open {
		o.transmit(stream.Terminator(stream.sequence + 1))
	}
	o.open, o.closed = nil, true
}
