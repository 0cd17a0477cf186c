//go:build unix

package conformance

import (
	"bytes"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

const (
	// spoken is the frames of a call: whole superframes in DMR and in P25, so that no link pads it.
	spoken = 108
	// analogSlack is the frames that key-up and hang times may add to a call on an analog link.
	analogSlack = 60
)

// A speech is what one radio says. No frame is in two of them.
type speech struct {
	source bridge.RadioID
	format codec.Format
	frames []byte
}

// speech returns that of talker 0 or 1.
func (p *pair) speech(talker int) speech {
	format := p.mode.Format
	frames := lmrtest.Frames(format, (talker+1)*spoken)[talker*spoken*format.FrameSize():]
	if format == codec.AMBE {
		frames = lmrtest.Corrected(frames)
	}
	return speech{source: bridge.RadioID(1001 + talker), format: format, frames: frames}
}

func (s speech) say(group *lmrtest.Group) {
	group.Say(bridge.CallInfo{Source: s.source}, s.format, s.frames)
}

func (s speech) count(data []byte) int { return len(data) / s.format.FrameSize() }

// shares reports whether any of its frames is in data.
func (s speech) shares(data []byte) bool {
	own := slices.Collect(slices.Chunk(s.frames, s.format.FrameSize()))
	for frame := range slices.Chunk(data, s.format.FrameSize()) {
		if slices.ContainsFunc(own, func(other []byte) bool { return bytes.Equal(frame, other) }) {
			return true
		}
	}
	return false
}

// hear returns the calls in a group from the start of do until all has come to rest. Each must have ended.
func (p *pair) hear(group *lmrtest.Group, do func()) []lmrtest.Call {
	p.Helper()
	recorder := group.Record(p.mode.Format)
	do()
	time.Sleep(restTime)
	calls := recorder.Calls()
	if slices.ContainsFunc(calls, func(call lmrtest.Call) bool { return !call.Ended }) {
		p.Fatalf("a call is still on after %v", restTime)
	}
	return calls
}

func (p *pair) only(calls []lmrtest.Call) lmrtest.Call {
	p.Helper()
	if len(calls) != 1 {
		p.Fatalf("%d calls were heard, want 1", len(calls))
	}
	return calls[0]
}

func (p *pair) wantWhole(call lmrtest.Call, said speech) {
	p.Helper()
	switch heard := said.count(call.Data); {
	case p.profile.isAnalog:
		if heard < spoken || heard > spoken+analogSlack {
			p.Fatalf("%d frames were heard of %d", heard, spoken)
		}
	case !bytes.Equal(call.Data, said.frames):
		p.Fatalf("%d frames were heard, which are not the %d that were said", heard, spoken)
	case call.Source != said.source:
		p.Fatalf("the call is from %d, want %d", call.Source, said.source)
	}
}

// wantRest checks a call that was joined before its middle: it has at least the last half.
func (p *pair) wantRest(call lmrtest.Call, said speech) {
	p.Helper()
	switch heard := said.count(call.Data); {
	case heard < spoken/2, heard >= spoken && !p.profile.isAnalog:
		p.Fatalf("%d frames were heard of %d", heard, spoken)
	case p.profile.isAnalog:
	case !bytes.HasSuffix(said.frames, call.Data):
		size, places := len(call.Data)/heard, []int{}
		for frame := range slices.Chunk(call.Data, size) {
			places = append(places, (bytes.Index(said.frames, frame)+size)/size-1)
		}
		p.Fatalf("the frames heard are not the last that were said, but %v", places)
	case call.Source != said.source && !p.profile.namesTalkerOnce:
		p.Fatalf("the call is from %d, want %d", call.Source, said.source)
	}
}

// wantEnd checks why the last call in the group of the module under test ended.
func (p *pair) wantEnd(want bridge.EndReason) {
	p.Helper()
	reports := p.near.group.Reports()
	if got := reports[len(reports)-1].Reason; got != want {
		p.Fatalf("the call ended with %v, want %v", got, want)
	}
}

// wantCallsBothWays checks that a call crosses whole in each direction, and does not come back.
func (p *pair) wantCallsBothWays() {
	p.Helper()
	for i, from := range []*side{p.far, p.near} {
		said := p.speech(i)
		own := from.group.Record(p.mode.Format)
		p.wantWhole(p.only(p.hear(from.other.group, func() { said.say(from.group) })), said)
		p.only(own.Calls())
		p.wantEnd(bridge.Released)
	}
}
