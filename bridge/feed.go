package bridge

import (
	"cmp"
	"slices"
	"time"

	"github.com/roipd/roipd/codec"
)

const (
	// maxQueued bounds the calls that wait for a member which is still hearing an earlier one.
	maxQueued = 8
	// minLateStart covers a link that waits for the talker's ID, or for its own last call to end.
	minLateStart = time.Second
	// maxSetUp is how long a call is held for MissSetUp.
	maxSetUp = 6 * time.Second
	// startRetry is how often a sink that is not ready is asked again when no frames arrive.
	startRetry = 60 * time.Millisecond
)

type phase uint8

const (
	waiting phase = iota // for the first frame, or for the sink to be ready
	playing
	ending // a steady sink is padding the call
)

// cue is a call that a member is to hear, and from where.
type cue struct {
	call  *call
	from  FrameNumber
	tally *tally
}

// A feed is a member's cursor into the history. It plays one call after another to the member's sink.
type feed struct {
	member *Member
	sink   Sink
	output Output

	queue        []cue // the first is the present one
	phase        phase
	refusedSince time.Time
	hindrance    Miss // why the sink last refused to start
	isDeaf       bool // there is no converter for this call
	voice        *rendition
	cursor       FrameNumber // a position in voice
	// mixer is what the last cue is the output of, if anything.
	mixer     *mixer
	spared    spared
	info      CallInfo
	resumeAt  Position
	mixed     []mixedCall
	elsewhere elsewhere
	pace
	catchUp
	gathered
}

func newFeed(m *Member, sink Sink, output Output) *feed {
	output.Frames = max(output.Frames, 1)
	return &feed{member: m, sink: sink, output: output}
}

func (f *feed) busy() bool { return len(f.queue) > 0 }

// enqueue returns the tally of the call, in which the frames before from have yet to be accounted for.
func (f *feed) enqueue(c *call, from FrameNumber) *tally {
	if len(f.queue) > maxQueued {
		lost := f.queue[1]
		f.member.group.drop(DropOverrun, lost.call.limit()-lost.from)
		f.queue = slices.Delete(f.queue, 1, 2)
		lost.tally.cause = MissOverrun
		f.finishTally(lost)
	}
	t := c.newTally()
	t.cause = MissJoinedLate
	f.queue = append(f.queue, cue{c, from, t})
	f.member.publishHearing()
	return t
}

// play does what is due. Each phase returns true if it got somewhere, and otherwise says when to come back.
func (f *feed) play(next *deadline) {
	for moved := true; moved && f.busy(); {
		if len(f.elsewhere.positions) > 0 {
			f.skipElsewhere()
		}
		switch {
		case f.phase == waiting:
			moved = f.start(next)
		case f.phase == ending:
			moved = f.end(next)
		case f.isFinished():
			f.phase = ending
		case f.output.Steady:
			moved = f.playSteady(next)
		default:
			moved = f.playPrompt(next)
		}
	}
	if len(f.mixed) > 0 {
		f.finishMixed(false)
	}
}

func (f *feed) start(next *deadline) bool {
	g, present := f.member.group, &f.queue[0]
	c, t := present.call, present.call.talk
	f.passTo(max(present.from, c.first))
	if oldest := t.stream.oldest(); oldest > max(present.from, c.first) {
		f.account(oldest, 0, cmp.Or(f.hindrance, MissOverrun))
	}
	present.from = max(present.from, c.first, t.stream.oldest())
	switch {
	case present.from >= c.limit() || c.isCut():
		if c.over {
			f.skip(DropOverrun, cmp.Or(f.hindrance, MissCutOff))
		}
		return c.over
	case t.info.Unverified && !c.over:
		return false
	case !f.canCarry(t):
		return f.passOver(DropEncrypted, MissEncrypted)
	case f.isDeaf:
		return f.passOver(DropNoCodec, MissNoCodec)
	case f.output.Steady && g.now.Before(f.due):
		next.add(f.due)
		return false
	}
	switch {
	case f.refusedSince.IsZero() || g.now.Sub(f.refusedSince) < f.lateStart():
		if f.isDeaf = !f.tune(present.from); f.isDeaf {
			return true
		}
	case c.over:
		f.skip(DropNotReady, f.hindrance)
		return true
	default:
		f.joinLive()
	}
	return f.askSink(next)
}

// lateStart is how long the sink may stay not ready, and still hear the call from its first word.
func (f *feed) lateStart() time.Duration {
	if f.hindrance == MissSetUp {
		return max(f.member.options.LateStart, maxSetUp)
	}
	return max(f.member.options.LateStart, minLateStart)
}

// Wake has the member's sink asked again at once, for a link that has just become ready.
func (m *Member) Wake(now time.Time) { m.group.Refresh(now) }

// passOver counts the frames so far as dropped.
func (f *feed) passOver(reason DropReason, why Miss) bool {
	present := &f.queue[0]
	f.miss(reason, present.call.limit()-present.from, why)
	present.from = present.call.limit()
	return true
}

// joinLive moves the start of the call up to its newest burst.
func (f *feed) joinLive() {
	present := &f.queue[0]
	live := max(present.from, present.call.limit()-FrameNumber(f.output.Frames))
	f.miss(DropNotReady, live-present.from, f.hindrance)
	f.passTo(live)
	present.from = live
	f.untune() // a converter may be scarce, and the sink may never be ready
}

func (f *feed) askSink(next *deadline) bool {
	g, present := f.member.group, f.queue[0]
	if !f.sink.Start(f.describe(present.from), g.now) {
		if f.refusedSince.IsZero() {
			f.refusedSince = g.now
		}
		f.hindrance = HindranceOf(f.sink)
		next.add(g.now.Add(startRetry))
		return false
	}
	f.phase = playing
	f.blame(MissJoinedLate) // if it starts at a later frame, as in an encrypted call or in a shared rendition
	f.pace, f.catchUp = pace{due: g.now.Add(f.output.Lead)}, catchUp{}
	if present.call.mixer != nil && f.output.Steady && isVocoder(f.output.Format) {
		f.due = f.due.Add(encoderLead)
	}
	f.reset(f.output)
	f.burst.Reached.Frame = present.from
	if !f.tune(present.from) {
		f.miss(DropNoCodec, present.call.limit()-present.from, MissNoCodec)
		f.phase = ending
	} else if f.isExact() {
		f.excused = max(present.call.talk.stream.verified-present.from, 0)
		if f.hindrance == MissSetUp {
			f.excused = present.call.limit() - present.from
		}
	}
	return true
}

// canCarry reports whether the talk may reach the sink. One that ended unverified may have been encrypted.
func (f *feed) canCarry(t *Talk) bool {
	return !t.info.Encrypted && !t.info.Unverified || f.output.Encrypted && f.output.Format == t.stream.format
}

// tune sets the cursor to a frame of the present call, unless it is set already.
func (f *feed) tune(from FrameNumber) bool {
	if f.voice != nil {
		return true
	}
	c := f.queue[0].call
	var gain codec.Gain
	if burst := FrameNumber(f.output.Frames); c.talk.info.Encrypted {
		if partial := from % burst; partial > 0 {
			from += burst - partial
		}
	} else {
		gain = c.talk.member.options.GainIn + f.member.options.GainOut
	}
	var err error
	if f.voice, f.cursor, err = c.rendition(f.output.Format, gain, from); err != nil {
		f.member.group.observer.Unheard(f.member.options.Name, err)
		f.blame(MissNoCodec)
		return false
	}
	return true
}

func (f *feed) untune() {
	if f.voice != nil {
		f.voice.release()
		f.voice = nil
	}
}

// isFinished reports whether the sink has had all that it will get of the present call.
func (f *feed) isFinished() bool {
	c := f.queue[0].call
	switch {
	case c.isCut():
		f.miss(DropOverrun, f.backlog(), MissCutOff)
		return true
	case c.talk.info.Encrypted && f.voice.converter != nil, !f.canCarry(c.talk):
		f.miss(DropEncrypted, f.backlog(), MissEncrypted)
		return true
	case f.cursor < f.voice.oldest():
		from := c.limit() - min(c.limit()-c.talk.stream.oldest(), framesIn(minLateStart))
		f.miss(DropOverrun, f.backlog()-(c.limit()-from), MissOverrun)
		f.untune()
		if from >= c.limit() || !f.tune(from) {
			return true
		}
	}
	return c.over && f.backlog() <= 0
}

func (f *feed) end(next *deadline) bool {
	now := f.member.group.now
	f.untune()
	if f.output.Steady && now.Before(f.due) {
		next.add(f.due)
		return false
	}
	done := f.sink.End(false, now)
	if f.output.Steady {
		f.beat()
	}
	if done || !f.output.Steady {
		f.pop()
	}
	return true
}

// skip leaves out a call that the sink has not started.
func (f *feed) skip(reason DropReason, why Miss) {
	f.miss(reason, f.queue[0].call.limit()-f.queue[0].from, why)
	f.pop()
}

func (f *feed) pop() {
	f.untune()
	f.finishTally(f.queue[0])
	f.queue = slices.Delete(f.queue, 0, 1)
	f.member.publishHearing()
	f.phase, f.refusedSince, f.isDeaf, f.burst, f.shortener = waiting, time.Time{}, false, Burst{}, nil
	f.hindrance, f.taken, f.own = "", 0, 0
}

func (f *feed) close() {
	f.stop()
	f.finishMixed(true)
}

// stop ends the present call, and forgets those that wait.
func (f *feed) stop() {
	if f.phase != waiting {
		f.sink.End(true, f.member.group.now)
	}
	for f.busy() {
		if f.phase != ending {
			f.blame(cmp.Or(f.member.absence, MissLeft))
		}
		f.pop()
	}
}
