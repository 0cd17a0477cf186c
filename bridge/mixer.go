package bridge

import (
	"math"
	"slices"
	"time"

	"github.com/roipd/roipd/codec"
)

const (
	// A speaker's next frame is waited for as long as its longest recent gap, and jitterMargin more.
	jitterMargin = 15 * time.Millisecond
	// After a speaker has been given up for late, mixing goes on for lingering frames, in case it comes back.
	lingering = 10

	// The limiter turns the gain down at once for a peak over ceiling, and up by recovery each sample.
	ceiling  = 30000
	recovery = 0.0005
)

// A mixer makes one call of the shared calls of a group, less those of one member. Each of its frames is a tick,
// which is either just a pointer to a frame of one talker, or the sum of several.
//
// It has no clock. A sum is made as soon as every speaker has a frame, so the delay is no more than the talkers'
// own timing makes it.
type mixer struct {
	except *Member
	output *call
	ticks  []tick // beside the output's history
	inputs []*input
	// lead is heard even when it is quiet.
	lead   *input
	linger int
	gain   float32

	speakers []*input
	sum      [codec.FrameSamples]float32
	frame    []byte
}

// A tick names the frame that it is, or for a sum one of those in it.
type tick struct {
	source *call
	frame  FrameNumber
	isSum  bool
	// hasOwn means that a link of this rack has heard one of them.
	hasOwn bool
}

type input struct {
	call   *call
	cursor FrameNumber
	pcm    tap
}

func (g *Group) newMixer(except *Member) *mixer {
	t := &Talk{group: g, member: &Member{group: g}, started: g.now}
	t.stream.format, t.stream.lastHeard = codec.L16, g.now
	t.stream.begin(0, framesIn(g.settings.History))
	m := &mixer{except: except, gain: 1, ticks: make([]tick, t.stream.frames.capacity()), frame: make([]byte, 0, codec.L16.FrameSize())}
	m.output = &call{talk: t, mixer: m, started: g.now}
	g.mixers = append(g.mixers, m)
	return m
}

func (m *mixer) takes(c *call) bool { return m.except == nil || !m.except.sharesLeg(c.talk.member) }

func (m *mixer) tick(n FrameNumber) *tick { return &m.ticks[n%FrameNumber(len(m.ticks))] }

// position is how far the talks have been played with a tick.
func (m *mixer) position(n FrameNumber) Position {
	if t := m.tick(max(n, 0)); t.source != nil {
		return Position{t.source.talk.id, t.frame + 1}
	}
	return Position{}
}

// after returns the tick that follows a position, or else the next one.
func (m *mixer) after(p Position) FrameNumber {
	t := m.output.talk
	for n := t.stream.settled - 1; n >= max(t.stream.oldest(), t.stream.settled-framesIn(maxResumed)); n-- {
		if at := m.position(n); at.Talk == p.Talk && at.Frame <= p.Frame {
			return n + 1
		}
	}
	return t.stream.settled
}

func (m *mixer) advance(next *deadline) {
	m.prune()
	for len(m.inputs) > 0 && m.step(next) {
		m.prune()
	}
	if len(m.inputs) == 0 {
		m.close()
	}
}

func (m *mixer) close() {
	for _, in := range m.inputs {
		in.pcm.close()
	}
	c := m.output
	m.inputs, c.over, c.end = nil, true, c.talk.stream.settled
}

// prune skips what the other talkers say between their words, and lets go of those that have finished.
func (m *mixer) prune() {
	codecs := m.output.talk.group.codecs
	isSeveral := len(m.inputs) > 1
	m.inputs = slices.DeleteFunc(m.inputs, func(in *input) bool {
		c, t := in.call, in.call.talk
		if in.cursor = max(in.cursor, c.first, t.stream.oldest()); isSeveral && t.stream.begun() {
			t.stream.measure(codecs)
		}
		for isSeveral && in != m.lead && !in.isSpeaking() && (in.cursor+1 < c.limit() || c.over && in.isReady()) {
			in.cursor++ // one frame stays, to lead into the next word
		}
		if !c.isCut() && (!c.over || in.isReady()) {
			return false
		}
		if in.pcm.close(); in == m.lead {
			m.lead = nil
		}
		m.output.reason = c.reason
		return true
	})
	if len(m.inputs) > 0 {
		m.output.reason = Released
	}
}

// follows reports whether the input must wait for its own talker's last call, which is still being played.
func (in *input) follows(earlier *input) bool {
	return earlier.call.over && in.call.talk.takesTurnsWith(earlier.call.talk)
}

func (in *input) isOwn() bool { return in.call.talk.origin == "" }

func (in *input) isReady() bool { return in.cursor < in.call.limit() }

func (in *input) isSpeaking() bool {
	t := in.call.talk
	if !in.isReady() {
		return in.cursor > in.call.first && t.stream.speechAt(in.cursor-1) > 1
	}
	return t.stream.speechAt(in.cursor) > 0 || in.cursor+1 < in.call.limit() && t.stream.speechAt(in.cursor+1) > 0
}

// due is when the input's next frame is given up.
func (in *input) due() time.Time {
	t := in.call.talk
	gap := max(t.stream.gap, codec.FrameDuration)
	if t.stream.format == codec.AMBE {
		gap = max(gap, 3*codec.FrameDuration) // a DMR burst
	}
	return t.stream.note(in.cursor - 1).arrived.Add(gap + jitterMargin)
}

// step makes one tick, if it can.
func (m *mixer) step(next *deadline) bool {
	now := m.output.talk.group.now
	var awaited deadline
	isLate := false
	m.speakers = m.speakers[:0]
	for i, in := range m.inputs {
		switch {
		case len(m.inputs) == 1 || !in.isSpeaking() || slices.ContainsFunc(m.inputs[:i], in.follows):
		case in.isReady():
			m.speakers = append(m.speakers, in)
		case now.Before(in.due()):
			awaited.add(in.due())
		default:
			isLate = true
		}
	}
	if !awaited.at.IsZero() {
		if len(m.speakers) > 0 {
			next.add(awaited.at)
		}
		return false
	}
	if len(m.speakers) > 0 && !slices.Contains(m.speakers, m.lead) {
		m.lead = m.speakers[0]
	} else if m.lead == nil {
		m.lead = m.inputs[0]
	}
	if len(m.speakers) > 1 || len(m.speakers) == 1 && isLate && m.linger > 0 {
		return m.add()
	}
	if m.linger = 0; m.lead.isReady() {
		m.emit(m.lead, nil)
		m.lead.cursor++
		return true
	}
	return false
}

func (m *mixer) add() bool {
	clear(m.sum[:])
	var samples codec.Samples
	for _, in := range m.speakers {
		t := in.call.talk
		frame, ok := in.pcm.frame(in.call, codec.L16, t.member.options.GainIn, in.cursor)
		if !ok {
			return false // a hardware converter will call
		}
		codec.Expand(&samples, codec.L16, frame)
		gain, slope := float32(1), float32(0)
		if speech := t.stream.speechAt(in.cursor); speech == 0 && in != m.lead {
			gain, slope = 0, 1.0/codec.FrameSamples
		} else if speech == 1 {
			slope = -1.0 / codec.FrameSamples
		}
		for i, sample := range samples {
			m.sum[i] += float32(sample) * (gain + slope*float32(i))
		}
	}
	for i, sample := range m.sum {
		m.gain = min(m.gain+recovery, 1, ceiling/float32(math.Abs(float64(sample))))
		samples[i] = int16(sample * m.gain)
	}
	m.emit(m.speakers[0], codec.Compress(m.frame, codec.L16, &samples))
	for _, in := range m.speakers {
		in.cursor++
	}
	if m.linger--; len(m.speakers) > 1 {
		m.linger = lingering
	}
	if m.except == nil {
		m.output.talk.group.counters.mixed.Add(1)
	}
	return true
}

func (m *mixer) emit(in *input, sum []byte) {
	t, from := m.output.talk, in.call.talk.stream.note(in.cursor)
	hasOwn := in.isOwn() || sum != nil && slices.ContainsFunc(m.speakers, (*input).isOwn)
	*m.tick(t.stream.end) = tick{in.call, in.cursor, sum != nil, hasOwn}
	if made := t.stream.store(t.stream.end, sum, from.arrived); sum == nil {
		made.kind, made.quality = from.kind, from.quality
	}
	t.stream.settle()
	t.info, t.stream.lastHeard = m.lead.call.talk.info, t.group.now
	for _, other := range m.inputs {
		t.info.Emergency = t.info.Emergency || other.call.talk.info.Emergency
	}
}
