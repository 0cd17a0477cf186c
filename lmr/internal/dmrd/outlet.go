package dmrd

import (
	"math/rand/v2"
	"sync"
	"time"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
)

// An Outlet takes streams to the far end of a link. It is called under a group's lock, so it must not block or
// call into package bridge, and it keeps no pointer that it is given.
type Outlet interface {
	// Send sends a packet of the stream, and reports whether it went anywhere. A stream starts with a header and
	// ends with a terminator.
	Send(stream *Outgoing, p *Packet, now time.Time) bool
	// Heard is told of the calls that arrive, since they take up the slot as well.
	Heard(activity Activity, now time.Time)
}

// Activity is a call that is arriving.
type Activity struct {
	Station Station
	Slot    lmr.Slot
	Call    dmr.Call
	// Routed means that the call has somewhere to go, from where a reply may come.
	Routed bool
	// Over means that the call has just ended.
	Over bool
}

// Outgoing describes a stream that is being sent.
type Outgoing struct {
	ID     StreamID
	Call   dmr.Call
	Slot   lmr.Slot
	Opened time.Time
	// Only, unless zero, is the one station that gets the stream. Except is one that does not.
	Only, Except Station
	// Padding means that the speech is over, so that nothing is lost if another stream takes the slot.
	Padding bool
	// Yields is for repairs and replays, which take only a slot that is free, and lose it to any call for good.
	Yields bool
	// Announcement takes the slot from any other call.
	Announcement bool

	colour dmr.ColourCode
	cipher cipher
}

func (o *Outgoing) packet(kind Kind, sequence uint8, burst dmr.Burst) Packet {
	return Packet{
		Sequence: sequence, Source: o.Call.Source, Destination: o.Call.Destination, Slot: o.Slot,
		Private: o.Call.Private, Kind: kind, Stream: o.ID, Burst: burst,
	}
}

// voice returns a packet of voice, with the signalling that its letter calls for.
func (o *Outgoing) voice(letter dmr.Letter, sequence uint8, frames *dmr.Frames, embedded *dmr.Embedded) Packet {
	var burst dmr.Burst
	burst.SetFrames(frames)
	emb := dmr.EMB{Colour: o.colour, Part: letter.Part()}
	switch letter {
	case dmr.A:
		burst.SetVoiceSync()
	case dmr.F:
		emb.Reverse = o.cipher.reverse
		burst.SetSignalling(emb, o.cipher.fragment)
	default:
		burst.SetSignalling(emb, embedded[letter-dmr.B])
	}
	return o.packet(Voice(letter), sequence, burst)
}

// Opening returns the header, and the PI header if the call has one, numbered to lead up to next.
func (o *Outgoing) Opening(next uint8) (packets [2]Packet, count int) {
	count = o.openingSize()
	packets[0] = o.packet(Header, next-uint8(count), o.Call.LC().Header(o.colour))
	if o.cipher.hasHeader {
		header := dmr.PIHeader{Cipher: o.cipher.header, Destination: o.Call.Destination}
		packets[1] = o.packet(PIHeader, next-1, header.Burst(o.colour))
	}
	return packets, count
}

func (o *Outgoing) openingSize() int {
	if o.cipher.hasHeader {
		return 2
	}
	return 1
}

// Terminator returns the packet that ends the stream.
func (o *Outgoing) Terminator(sequence uint8) Packet {
	return o.packet(Terminator, sequence, o.Call.LC().Terminator(o.colour))
}

// echoWindow is how long after its end a stream of ours is still recognised. An echo service, which plays a call
// back on purpose, waits longer.
const echoWindow = time.Second

// sentStreams knows the IDs of a link's own streams, so that one which comes back is not taken for a talker.
type sentStreams struct {
	mu     sync.Mutex
	known  map[StreamID]struct{}
	closed []closedStream // oldest first
}

type closedStream struct {
	id StreamID
	at time.Time
}

func newStreamID() StreamID { return 1 + rand.N(^StreamID(0)) }

func (s *sentStreams) add(id StreamID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.known == nil {
		s.known = map[StreamID]struct{}{}
	}
	s.known[id] = struct{}{}
}

func (s *sentStreams) end(id StreamID, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forget(now)
	s.closed = append(s.closed, closedStream{id, now})
}

func (s *sentStreams) has(id StreamID, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forget(now)
	_, ours := s.known[id]
	return ours
}

func (s *sentStreams) forget(now time.Time) {
	for len(s.closed) > 0 && now.Sub(s.closed[0].at) >= echoWindow {
		delete(s.known, s.closed[0].id)
		s.closed = s.closed[1:]
	}
}
