package bridge_test

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"slices"
	"sort"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

// This file is what surrounds the groups of a scenario: the clock, the codecs, and all that writes to the trace.
// Records are traced field by field, so that a new field changes no digest.

var epoch = time.Unix(1e9, 0)

type event struct {
	at time.Time
	do func()
}

// A world is a simulated clock, a source of chance and a trace.
type world struct {
	*rand.Rand
	now    time.Time
	events []event // the next one is last
	trace  io.Writer
	// talkIDs is in the order of first sight. A group draws its own at random, so the trace has their places here.
	talkIDs []bridge.TalkID
}

// Talks of other racks have IDs under maxReplicaID, which the scenario chooses.
const maxReplicaID = 1 << 16

func (w *world) at(at time.Time, do func()) {
	i := sort.Search(len(w.events), func(i int) bool { return !w.events[i].at.After(at) })
	w.events = slices.Insert(w.events, i, event{at, do})
}

func (w *world) after(d time.Duration, do func()) { w.at(w.now.Add(d), do) }

func (w *world) oneIn(n int) bool { return w.IntN(n) == 0 }

func (w *world) upTo(d time.Duration) time.Duration {
	return time.Duration(w.Int64N(int64(d/ms)+1)) * ms
}

func pick[T any](w *world, from ...T) T { return from[w.IntN(len(from))] }

func (w *world) log(what ...any) { _, _ = fmt.Fprintln(w.trace, since(w.now), what) }

func since(at time.Time) int64 { return int64(max(at.Sub(epoch), -1)) }

func (w *world) talkName(id bridge.TalkID) int {
	if !slices.Contains(w.talkIDs, id) {
		w.talkIDs = append(w.talkIDs, id)
	}
	return slices.Index(w.talkIDs, id)
}

func infoFields(c *bridge.CallInfo) []any {
	flags := 0
	for i, isSet := range []bool{c.Emergency, c.Broadcast, c.SourcePending, c.Unverified, c.Encrypted, c.Repairable, c.Announcement} {
		if isSet {
			flags |= 1 << i
		}
	}
	return []any{c.Source, c.Destination, c.Alias, flags, c.Cipher[0], c.Except}
}

func (w *world) reportFields(reports ...bridge.CallReport) (fields []any) {
	for _, r := range reports {
		fields = append(fields, infoFields(&r.CallInfo), w.talkName(r.Talk), r.Member, r.Sender, r.Priority, since(r.Started), r.IsSteady,
			r.Frames, r.Concealed, r.Reason, min(r.ID.Talk, maxReplicaID), r.ID.Part, since(r.Ended), r.Format, r.Origin, r.Repaired,
			r.Gaps, r.LongestGap, r.Tape != nil)
	}
	return fields
}

func (w *world) logStats(s bridge.Stats) {
	w.log("stats", s.Talking, w.reportFields(s.Talkers...), s.Queued, s.Playing, s.Backlog, s.Calls, s.Ended, s.Airtime,
		s.FramesIn, s.FramesOut, s.Concealed, s.Mixed, s.Loops, s.Dropped)
}

type simulatedAlarm struct {
	*world
	ring    func(time.Time)
	setting int // counts the settings, so that only the last one rings
}

func (w *world) newAlarm(ring func(time.Time)) bridge.Alarm {
	return &simulatedAlarm{world: w, ring: ring}
}

func (a *simulatedAlarm) Stop() { a.setting++ }

func (a *simulatedAlarm) Set(at time.Time) {
	a.log("alarm", since(at))
	a.setting++
	setting := a.setting
	a.at(at, func() {
		if setting == a.setting {
			a.ring(a.now)
		}
	})
}

// tracedGroup is the observer, recorder, mirror and capacity of a group.
type tracedGroup struct {
	*world
	name   string
	isFull bool
}

func (g *tracedGroup) CallStarted(c bridge.CallReport) { g.log(g.name, "started", g.reportFields(c)) }
func (g *tracedGroup) CallEnded(c bridge.CallReport)   { g.log(g.name, "ended", g.reportFields(c)) }
func (g *tracedGroup) Forwarded(arrived time.Time)     { g.log(g.name, "forwarded", since(arrived)) }
func (g *tracedGroup) Unheard(member string, e error)  { g.log(g.name, "unheard", member, e) }
func (g *tracedGroup) Emergency(c bridge.CallReport)   { g.log(g.name, "emergency", g.reportFields(c)) }
func (g *tracedGroup) Steady(c bridge.CallReport)      { g.log(g.name, "steady", g.reportFields(c)) }
func (g *tracedGroup) Record(codec.Format) bridge.Tape { return g }
func (g *tracedGroup) Frame(data []byte)               { g.log(g.name, "tape", crc32.ChecksumIEEE(data)) }
func (g *tracedGroup) Proceed(id bridge.TalkID)        { g.log(g.name, "proceed", g.talkName(id)) }
func (g *tracedGroup) Flush()                          { g.log(g.name, "flush") }
func (g *tracedGroup) Leave(bridge.Shedder, time.Time) { g.log(g.name, "leaves its place") }

func (g *tracedGroup) LoopStopped(echo, original bridge.CallReport) {
	g.log(g.name, "loop", g.reportFields(echo, original))
}

func (g *tracedGroup) Floor(c bridge.CallReport, holds bool) {
	g.log(g.name, "floor", g.reportFields(c), holds)
}

func (g *tracedGroup) Enter(_ bridge.Shedder, priority bridge.Priority, isUrgent bool, _ time.Time) bool {
	g.log(g.name, "asks for a place", priority, isUrgent)
	return isUrgent || !g.isFull
}

func (g *tracedGroup) Talk(id bridge.TalkID, member bridge.MemberOptions, options bridge.TalkOptions) bridge.TalkMirror {
	g.log(g.name, "mirrors", g.talkName(id), member.Name, options.Format, options.Sender, options.Explicit)
	return tracedMirror{g.world, g.talkName(id)}
}

type tracedMirror struct {
	*world
	talk int
}

func (m tracedMirror) End(reason bridge.EndReason) { m.log("mirror", m.talk, "end", reason) }

func (m tracedMirror) Alias(p bridge.Position) {
	m.log("mirror", m.talk, "alias", m.talkName(p.Talk), p.Frame)
}

func (m tracedMirror) Describe(info *bridge.CallInfo, timeout time.Duration) {
	m.log("mirror", m.talk, infoFields(info), timeout)
}

func (m tracedMirror) Frame(n bridge.FrameNumber, data []byte, kind bridge.FrameKind) {
	m.log("mirror", m.talk, n, crc32.ChecksumIEEE(data), kind)
}

type tracedRelay struct {
	*world
	name   int
	panics bool
}

func (r tracedRelay) Open(n bridge.FrameNumber, now time.Time) {
	r.log("relay", r.name, "open", n, since(now))
}

func (r tracedRelay) Advance(n bridge.FrameNumber, _ time.Time) { r.log("relay", r.name, n) }

func (r tracedRelay) Close(reason bridge.EndReason, _ time.Time) {
	r.log("relay", r.name, "close", reason)
	if r.panics {
		panic("relay")
	}
}

type tracedSink struct {
	*world
	name      string
	output    bridge.Output
	busyUntil time.Time
	padding   int
	reached   bridge.Position
}

func (s *tracedSink) Output() bridge.Output { return s.output }

func (s *tracedSink) Start(call *bridge.CallInfo, now time.Time) bool {
	s.log(s.name, "start", infoFields(call), since(now))
	s.padding = s.IntN(3)
	return !now.Before(s.busyUntil)
}

func (s *tracedSink) Voice(b *bridge.Burst, now time.Time) {
	s.log(s.name, b.Number, crc32.ChecksumIEEE(b.Data), infoFields(b.Call), s.talkName(b.Reached.Talk), b.Reached.Frame, b.Hurried, since(now))
	s.reached = b.Reached
	if events, ok := s.trace.(*optionalEvents); ok && events.bursts != nil {
		events.bursts[s.name] = append(events.bursts[s.name], b.Reached)
	}
}

func (s *tracedSink) End(cut bool, now time.Time) bool {
	s.log(s.name, "end", cut, since(now))
	s.padding--
	return cut || !s.output.Steady || s.padding < 0
}

// toyCodecs keeps the traces quick, and free of changes to the real codecs. In every format a frame is its first
// eight bytes repeated, of which the first is its level and the second its pitch.
type toyCodecs struct {
	*world
	lacking    codec.Format
	isHardware bool
}

func toyFrame(format codec.Format, head []byte) []byte {
	size := format.FrameSize()
	if format == codec.Opus {
		size = 20
	}
	return bytes.Repeat(head[:8], size/8+1)[:size]
}

func isToySilence(format codec.Format, frame []byte) bool {
	return len(frame) < 8 || bytes.Equal(frame, format.Silence())
}

func (c toyCodecs) Convert(from, to codec.Format, gain codec.Gain, ready func()) (codec.Converter, error) {
	if from == c.lacking || to == c.lacking {
		return nil, errors.New("no such codec")
	}
	converter := &toyConverter{world: c.world, from: from, to: to, gain: gain}
	if c.isHardware && (from == codec.AMBE || to == codec.AMBE) {
		converter.ready = ready
	}
	return converter, nil
}

func (c toyCodecs) Meter(format codec.Format) codec.Meter {
	if format == c.lacking {
		return nil
	}
	return toyMeter(format)
}

func (c toyCodecs) Shorten(format codec.Format) codec.Shortener {
	if format == codec.Opus {
		return nil
	}
	return &toyShortener{}
}

func (c toyCodecs) Splice(format codec.Format, heard, runUp [][]byte) codec.Converter {
	if format != codec.IMBE {
		return nil
	}
	return &toyConverter{from: format, to: format, gain: codec.Gain(len(heard) + len(runUp))}
}

type toyConverter struct {
	*world
	from, to codec.Format
	gain     codec.Gain
	ready    func() // nil unless frames take time
	frames   [][]byte
	done     int
}

func (c *toyConverter) Put(frame []byte) bool {
	if c.ready != nil && len(c.frames) >= 4 {
		return false
	}
	out := c.to.Silence()
	if !isToySilence(c.from, frame) {
		out = toyFrame(c.to, frame)
		out[7] += byte(int(c.gain))
	}
	c.frames = append(c.frames, out)
	if c.ready == nil {
		c.done++
		return true
	}
	c.after(7*ms, func() {
		c.done++
		c.ready()
	})
	return true
}

func (c *toyConverter) Get() ([]byte, bool) {
	if c.done == 0 {
		return nil, false
	}
	frame := c.frames[0]
	c.frames, c.done = c.frames[1:], c.done-1
	return frame, true
}

func (c *toyConverter) Tail() int {
	if c.from.IsWaveform() && !c.to.IsWaveform() {
		return 2
	}
	return 0
}

func (c *toyConverter) Close() {}

type toyMeter codec.Format

func (m toyMeter) Measure(frame []byte) codec.Sound {
	if isToySilence(codec.Format(m), frame) {
		return codec.Sound{Level: codec.MinLevel, Offset: codec.MinLevel}
	}
	return codec.Sound{Level: codec.MinLevel + float32(frame[0]%90), Offset: codec.MinLevel, Centroid: 200 + 10*float32(frame[1])}
}

// toyShortener leaves out every fourth frame.
type toyShortener struct {
	surplus, count int
	held           []byte
}

func (s *toyShortener) Aim(surplus int) { s.surplus = surplus }
func (s *toyShortener) Flush()          {}
func (s *toyShortener) Held() int       { return min(len(s.held), 1) }
func (s *toyShortener) Idle() bool      { return s.held == nil }

func (s *toyShortener) Put(frame []byte) {
	s.count++
	if s.surplus == 0 || s.count%4 != 0 {
		s.held = slices.Clone(frame)
	}
}

func (s *toyShortener) Get() ([]byte, bool) {
	frame := s.held
	s.held = nil
	return frame, frame != nil
}
