package dmrd

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

// A votedRelay repeats a voted call. Each burst has the voted frames, and the signalling of a repeater that heard it.
// Its group's lock guards it.
type votedRelay struct {
	relay
	// first is the position of the burst that follows the opening.
	first     dmrstream.Position
	qualities dmrstream.Qualities
}

func (r *relay) Voted() bridge.VotedRelay {
	r.mu.Lock()
	defer r.mu.Unlock()
	out := r.out
	out.Except, out.Voted = 0, true
	return &votedRelay{relay: relay{to: r.to, standIn: r.standIn, out: out, recorder: r.recorder}}
}

func (v *votedRelay) Open(first bridge.FrameNumber, now time.Time) {
	v.relay.Open(first, now)
	v.first = v.next
}

func (v *votedRelay) Take(frame *bridge.VotedFrame) {
	at, place := dmrstream.Position(frame.Number/dmr.BurstFrames), int(frame.Number%dmr.BurstFrames)
	held := &v.bursts[at%relayDepth]
	if held.end != at+1 {
		v.learn(frame.Call)
		held.end, held.packet = at+1, v.blank(at, frame.Copies)
		v.qualities = dmrstream.Qualities{}
	}
	frames := held.packet.Burst.Frames()
	copy(frames[place*dmr.FrameSize:], frame.Data)
	held.packet.Burst.SetFrames(&frames)
	v.qualities[place] = frame.Quality
	held.packet.SetReception(v.qualities[:])
}

// learn takes what any receiver knows of the call.
func (v *votedRelay) learn(call *bridge.CallInfo) {
	v.out.Announcement, v.covered = call.Announcement, call.Repairable
	v.out.Learn(call)
}

// blank returns the burst at a position, with every frame lost.
func (v *votedRelay) blank(at dmrstream.Position, copies []bridge.RelayedCopy) dmrstream.Packet {
	var frames dmr.Frames
	for i := range dmr.BurstFrames {
		codec.Conceal(frames[i*dmr.FrameSize:][:0], codec.AMBE, codec.AMBE.Silence(), 0)
	}
	letter, sequence := dmr.Letter(at%dmrstream.Superframe), uint8(at-v.first)+uint8(v.out.OpeningSize())
	for _, c := range copies {
		if own, ok := c.Relay.(*relay); ok && c.Number >= 0 {
			if burst, ok := own.burstAt(dmrstream.Position(c.Number/dmr.BurstFrames), letter); ok {
				burst.SetFrames(&frames)
				return v.out.Packet(dmrstream.Voice(letter), sequence, burst)
			}
		}
	}
	embedded := v.out.Call.LC().Embed()
	return v.out.Voice(letter, sequence, &frames, &embedded)
}

func (r *relay) burstAt(at dmrstream.Position, letter dmr.Letter) (dmr.Burst, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	held := &r.bursts[at%relayDepth]
	return held.packet.Burst, held.end == at+1 && held.packet.Kind.Letter() == letter
}
