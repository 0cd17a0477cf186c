// Package dmrtest makes the streams that a repeater sends, and judges those that it gets.
package dmrtest

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

// Over describes one press of PTT.
type Over struct {
	dmr.Call
	Slot   lmr.Slot
	Stream dmrstream.StreamID
	Bursts int
	// Alias is embedded in every second superframe.
	Alias string
}

// Voice is the frames of a call of so many bursts, all different.
func Voice(bursts int) []byte { return lmrtest.Frames(codec.AMBE, bursts*dmr.BurstFrames) }

// Packets returns a header, the voice and a terminator.
func (o Over) Packets() []dmrstream.Packet {
	var packets []dmrstream.Packet
	add := func(kind dmrstream.Kind, burst dmr.Burst) {
		packets = append(packets, dmrstream.Packet{
			Sequence: uint8(len(packets)), Source: o.Source, Destination: o.Destination, Private: o.Private,
			Slot: o.Slot, Stream: o.Stream, Kind: kind, Burst: burst,
		})
	}
	alias, voice := dmr.NewAlias(o.Alias, dmr.AliasUTF8), Voice(o.Bursts)
	add(dmrstream.Header, o.LC().Header(1))
	for n := range o.Bursts {
		var burst dmr.Burst
		burst.SetFrames((*dmr.Frames)(voice[n*len(dmr.Frames{}):]))
		lc, letter, superframe := o.LC(), dmr.Letter(n%dmr.SuperframeBursts), n/dmr.SuperframeBursts
		if superframe%2 == 1 && o.Alias != "" {
			lc = alias.Block(superframe / 2 % alias.Blocks())
		}
		switch emb := (dmr.EMB{Colour: 1, Part: letter.Part()}); letter {
		case dmr.A:
			burst.SetVoiceSync()
		case dmr.F:
			burst.SetSignalling(emb, 0)
		default:
			burst.SetSignalling(emb, lc.Embed()[letter-dmr.B])
		}
		add(dmrstream.Voice(letter), burst)
	}
	add(dmrstream.Terminator, o.LC().Terminator(1))
	return packets
}

// Datagram returns the packet as it is sent.
func Datagram(p dmrstream.Packet) []byte {
	var datagram [dmrstream.Size]byte
	p.Put(&datagram)
	return datagram[:]
}

// Play hands over a packet every 60 ms.
func Play(packets []dmrstream.Packet, receive func(dmrstream.Packet)) {
	for _, p := range packets {
		receive(p)
		time.Sleep(dmr.BurstInterval)
	}
}

// Stream is the packets of one call.
type Stream []dmrstream.Packet

// Streams splits what one slot got into calls. It fails the test unless each runs from a header to one
// terminator before the next begins, and names the same parties throughout.
func Streams(t testing.TB, packets []dmrstream.Packet) (streams []Stream) {
	t.Helper()
	for len(packets) > 0 {
		end := slices.IndexFunc(packets, func(p dmrstream.Packet) bool { return p.Kind == dmrstream.Terminator })
		if end < 0 || packets[0].Kind != dmrstream.Header {
			t.Fatalf("a stream lacks its header or terminator: %s", Stream(packets).Pattern())
		}
		s := Stream(packets[:end+1])
		lc, _ := s[end].Burst.Terminator()
		ending, _ := lc.Call()
		for _, p := range s {
			for _, call := range []dmr.Call{s.Call(), ending} {
				if p.Stream != s[0].Stream || p.Stream == 0 || p.Slot != s[0].Slot ||
					p.Source != call.Source || p.Destination != call.Destination || p.Private != call.Private {
					t.Fatalf("in stream %s of %+v: %+v", s.Pattern(), call, p)
				}
			}
		}
		streams, packets = append(streams, s), packets[end+1:]
	}
	return streams
}

// OnlyStream is Streams for a slot that must have got exactly one call.
func OnlyStream(t testing.TB, packets []dmrstream.Packet) Stream {
	t.Helper()
	streams := Streams(t, packets)
	if len(streams) != 1 {
		t.Fatalf("%d streams, want 1: %s", len(streams), Stream(packets).Pattern())
	}
	return streams[0]
}

// Call is what the header says.
func (s Stream) Call() dmr.Call {
	lc, _ := s[0].Burst.Header()
	call, _ := lc.Call()
	return call
}

// Pattern spells the stream: h for a header, p for a PI header, t for a terminator, and the letters of the voice.
func (s Stream) Pattern() string {
	var pattern strings.Builder
	for _, p := range s {
		if p.Kind.IsVoice() {
			pattern.WriteByte('A' + byte(p.Kind.Letter()))
		} else {
			pattern.WriteByte("pht?"[min(p.Kind-dmrstream.PIHeader, 3)])
		}
	}
	return pattern.String()
}

// Frames returns the voice, end to end.
func (s Stream) Frames() (all []byte) {
	for _, p := range s {
		if frames := p.Burst.Frames(); p.Kind.IsVoice() {
			all = append(all, frames[:]...)
		}
	}
	return all
}

// Embedded returns the link controls of the unbroken runs from B to E, and counts the runs that hold none.
func (s Stream) Embedded() (good []dmr.LC, bad int) {
	pattern := s.Pattern()
	for i := range s {
		if !strings.HasPrefix(pattern[i:], "BCDE") {
			continue
		}
		var fragments dmr.Embedded
		for n := range fragments {
			fragments[n] = s[i+n].Burst.Fragment()
		}
		if lc, ok := fragments.LC(); ok {
			good = append(good, lc)
		} else {
			bad++
		}
	}
	return good, bad
}

// SameBursts reports whether two streams carry the same bits.
func SameBursts(a, b []dmrstream.Packet) bool {
	return slices.EqualFunc(a, b, func(p, q dmrstream.Packet) bool {
		return p.Burst == q.Burst && p.Kind == q.Kind && p.Sequence == q.Sequence && p.Reception == q.Reception
	})
}
