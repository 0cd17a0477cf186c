package ipsc

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrpace"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/peers"
)

const (
	// ourColour goes into every packet. Repeaters use their own on the air.
	ourColour dmr.ColourCode = 1
	// tagLimit is above every tag that a repeater has been seen to use.
	tagLimit = 0x8000
	// rivalTime is how long a node's call must have been silent before its slot is given to another node's.
	rivalTime = 500 * time.Millisecond
)

// A sender is the pacer's wire: it makes packets of bursts. Its lock comes after all others.
type sender struct {
	id   nodeID
	port link.Sender

	mu       sync.Mutex
	signer   signer
	stations map[nodeID]*station
	// heldUntil is, for each slot, until when repeaters may keep it for an unfinished call of a partner's.
	heldUntil [2]time.Time
	datagram  []byte
}

// A station is the nodes that get the same packets: one in a star, and all in a mesh.
type station struct {
	members []*peers.Peer
	counter uint8
	slots   [2]transmission
}

// A transmission is the call or the message that is being sent on a slot.
type transmission struct {
	label
	sequence  uint16
	timestamp uint32
	// receiveOnly has the nodes that get none of it.
	receiveOnly []uint32
	// lc is the link control of the superframe, and embedded its fragments.
	lc       dmr.LC
	embedded dmr.Embedded
}

func newSender(id nodeID, k key, port link.Sender) *sender {
	return &sender{id: id, port: port, signer: newSigner(k), stations: map[nodeID]*station{}, datagram: make([]byte, 0, maxDatagram)}
}

// connect leaves what is being sent to the station alone.
func (s *sender) connect(id nodeID, members []*peers.Peer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stations[id] == nil {
		s.stations[id] = &station{counter: uint8(rand.Uint32())}
	}
	s.stations[id].members = members
}

func (s *sender) disconnect(id nodeID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.stations, id)
}

func (s *sender) hold(slot lmr.Slot, until time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.heldUntil[slot-1] = until
}

// leadIn holds up a call that we take over from a partner which has died, since repeaters would drop its start.
func (s *sender) leadIn(_ netip.AddrPort, slot lmr.Slot, now time.Time) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return max(s.heldUntil[slot-1].Sub(now), 0)
}

func (s *sender) Send(due *dmrpace.Packet, _ netip.AddrPort, _ time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	to := s.stations[due.Station]
	if to == nil {
		return
	}
	t := &to.slots[due.Slot-1]
	if due.IsFirst {
		to.counter++
		*t = transmission{label: label{to.counter, 1 + rand.Uint32N(tagLimit-1)}, sequence: uint16(rand.Uint32()), timestamp: rand.Uint32()}
		t.receiveOnly = due.ReceiveOnly
	}
	p := t.packet(due)
	p.sender = s.id
	s.fanOut(p.appendTo(s.datagram), to, due.Slot)
}

// forward sends a packet of another node's as our own.
func (s *sender) forward(message []byte, slot lmr.Slot) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, to := range s.stations {
		s.fanOut(append(appendPrefix(s.datagram, messageType(message[0]), s.id), message[prefixSize:]...), to, slot)
	}
}

func (s *sender) fanOut(message []byte, to *station, slot lmr.Slot) {
	datagram := s.signer.sign(message)
	for _, member := range to.members {
		if member.HasSlot(slot) && !slices.Contains(to.slots[slot-1].receiveOnly, member.ID()) {
			s.port.Send(datagram, member.Addr())
		}
	}
}

func (t *transmission) packet(due *dmrpace.Packet) packet {
	p := packet{
		messageType: typeOf(&due.Packet), label: t.label, parties: parties{due.Source, due.Destination}, slot: due.Slot,
		isFirst: due.IsFirst, isLast: due.IsLast || due.Kind == dmrstream.Terminator, sequence: t.sequence, timestamp: t.timestamp,
		isEncrypted: due.Call.Service&dmr.Privacy != 0,
	}
	t.sequence++
	t.timestamp += rtpStep
	if due.Kind.IsVoice() {
		p.kind = kindVoice
		t.setVoice(&p.voice, due)
		return p
	}
	burst, dataType := due.Burst, due.Kind.DataType()
	switch due.Kind {
	case dmrstream.Header:
		burst = due.Call.LC().Header(ourColour)
	case dmrstream.Terminator:
		burst = due.Call.LC().Terminator(ourColour)
	}
	p.kind, p.block = kind(dataType), block{Block: burst.Block(dataType), colour: ourColour}
	return p
}

func typeOf(p *dmrstream.Packet) messageType {
	switch isData := p.Kind.IsMessage(); {
	case isData && p.Private:
		return typePrivateData
	case isData:
		return typeGroupData
	case p.Private:
		return typePrivateVoice
	}
	return typeGroupVoice
}

// setVoice embeds the call's own link control, and never an alias: a repeater may take that for another call.
func (t *transmission) setVoice(v *voice, due *dmrpace.Packet) {
	letter := due.Kind.Letter()
	v.setFrames(&due.Burst)
	v.emb = dmr.EMB{Colour: ourColour, Part: letter.Part()}
	switch letter {
	case dmr.A:
		v.isSync = true
		if lc := due.Call.LC(); lc != t.lc {
			t.lc, t.embedded = lc, lc.Embed()
		}
	case dmr.F:
		if due.Call.Service&dmr.Privacy != 0 {
			emb, _ := due.Burst.EMB()
			v.emb.Reverse, v.fragment = emb.Reverse, due.Burst.Fragment()
		}
	default:
		v.fragment, v.hasLC, v.lc = t.embedded[letter-dmr.B], letter == dmr.E, t.lc
	}
}
