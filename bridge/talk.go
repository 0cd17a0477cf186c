package bridge

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/codec"
)

// maxTalks bounds the talkers that may be keyed at once behind one member.
const maxTalks = 32

// A Talk is one press of PTT as a link hears it. It becomes a call when it gets the floor, which may be at
// once, when the floor comes free, or never; the link need not care, and goes on putting frames.
type Talk struct {
	id      TalkID
	origin  string // the rack whose link hears it, if not this one
	member  *Member
	options TalkOptions
	info    CallInfo
	history

	// lastHeard counts what twins lend; lastOwn does not.
	started, lastHeard, lastOwn time.Time
	reprieve                    time.Time
	// closed means that the link is done with the talk, and ended that its twins are too.
	closed, ended bool
	reason        EndReason
	twinning

	mirror   TalkMirror
	mirrored FrameNumber
	endorsed bool
	relaying bool
	relayed  FrameNumber

	// unplayed is the first frame that is neither part of a call nor given up.
	unplayed FrameNumber
	// verified is how far the talk had come when it was last unverified.
	verified FrameNumber
	// interrupted means that some of the talk has been given up, so that a call would start in mid-sentence.
	interrupted bool
	// shut means that the talk will never get the floor again; its frames count as shutReason.
	shut       bool
	shutReason DropReason
	echo       echoState

	call     *call // while it holds the floor
	grants   int
	repaired atomic.Int64
	level    Priority
	queuedAt time.Time // zero unless it is in the queue
	// refused means that it was kept out and not queued, and lostTo says what took the floor from it.
	refused bool
	lostTo  EndReason
	told    Verdict
	alarmed bool
	onEnd   func(now time.Time)
}

// Talk starts a talk. One past the limit of talkers, or of a member that has left, has ended already.
func (m *Member) Talk(info CallInfo, options TalkOptions, now time.Time) *Talk {
	var onEnd func(time.Time)
	if s := m.scanner.Load(); s != nil {
		m, onEnd = s.talkBack(now)
	}
	return m.open(&Talk{id: TalkID(rand.Uint64() | 1), options: options, onEnd: onEnd}, Origin{}, info, now)
}

func (m *Member) open(t *Talk, origin Origin, info CallInfo, now time.Time) *Talk {
	g := m.group
	g.lock(now)
	defer g.mu.Unlock()
	options := t.options
	t.origin, t.member, t.started, t.lastHeard, t.lastOwn = origin.Rack, m, g.now, g.now, g.now
	t.format, t.heardSince = options.Format, g.now.Add(-usualLateness-origin.Overdue)
	m.activity.openTalks.Add(1)
	if m.talks++; m.left || m.talks > maxTalks {
		t.finish(Refused)
		return t
	}
	if options.Relay != nil && m.options.Panicked != nil {
		t.options.Relay = guardedRelay{options.Relay, m.options.Panicked}
	}
	t.describe(info)
	later := slices.IndexFunc(g.talks, func(other *Talk) bool { return t.sharesSender(other) && other.options.Turn > options.Turn })
	if later < 0 {
		later = len(g.talks)
	}
	g.talks = slices.Insert(g.talks, later, t)
	g.pair(t)
	if !t.isSurplus() {
		t.seekRoom()
	}
	if options.Explicit {
		t.heardSince = time.Time{} // it has no frames to be known by
	} else {
		g.suspect(t)
	}
	g.step()
	return t
}

// Put takes frames that start at number first, end to end; in Opus, one frame. The first Put fixes where the
// talk starts. Put reports whether the talk is still on: if not, the frames are dropped, and what the link
// hears next is a new talk.
func (t *Talk) Put(first FrameNumber, frames []byte, now time.Time) bool {
	g := t.member.group
	g.lock(now)
	defer g.mu.Unlock()
	size := t.format.FrameSize()
	if t.format == codec.Opus && len(frames) > 0 {
		size = min(size, len(frames))
	}
	count := FrameNumber(len(frames) / size)
	switch {
	case t.closed:
		g.drop(DropLate, count)
		return false
	case first < 0 || count == 0 || len(frames)%size != 0 || t.format == codec.Opus && count > 1:
		g.drop(DropInvalid, max(count, 1))
		return true
	}
	t.startAt(first)
	end := t.end
	for i := range count {
		t.accept(first+i, frames[int(i)*size:][:size])
	}
	if t.holds() && t.end > end {
		g.overrule(t.call)
	}
	g.step()
	return true
}

// Expect says, before the first Put, that the talk starts at an earlier frame which may yet arrive.
func (t *Talk) Expect(first FrameNumber) {
	g := t.member.group
	g.mu.Lock()
	defer g.mu.Unlock()
	if !t.closed {
		t.startAt(max(first, 0))
	}
}

func (t *Talk) startAt(first FrameNumber) {
	g := t.member.group
	if t.begun() {
		return
	}
	t.begin(first, framesIn(g.settings.History))
	t.unplayed = first
	if t.holds() {
		t.call.first = first
	}
}

// Pause says that the sender left out the frames from the newest one up to next because they were silent.
func (t *Talk) Pause(next FrameNumber, now time.Time) {
	g := t.member.group
	g.lock(now)
	defer g.mu.Unlock()
	if t.closed || !t.begun() {
		return
	}
	for t.end < min(next, t.settled+t.window()) {
		t.store(t.end, t.format.Silence(), g.now).kind = Paused
	}
	t.settle()
	g.step()
}

// Wait changes the talk's patience and timeout, for a link that has found out whether it can get lost frames
// sent again.
func (t *Talk) Wait(patience, timeout time.Duration, now time.Time) {
	g := t.member.group
	g.lock(now)
	defer g.mu.Unlock()
	t.options.Patience, t.options.Timeout = patience, timeout
	t.mirrorInfo()
	g.step()
}

// Abandon conceals the missing frames before next at once, for a link that knows they will not come.
func (t *Talk) Abandon(next FrameNumber, now time.Time) {
	g := t.member.group
	g.lock(now)
	defer g.mu.Unlock()
	for t.settled < min(next, t.end) {
		t.conceal(g.now)
	}
	g.step()
}

func (t *Talk) accept(n FrameNumber, frame []byte) {
	g := t.member.group
	switch held := t.note(n); {
	case n >= t.end+t.window():
		g.drop(DropInvalid, 1)
	case len(t.twins) > 0 && held != nil:
		t.lastOwn = g.now // a twin was quicker
	case held != nil && held.kind != Concealed:
		g.drop(DropDuplicate, 1)
	case n < t.settled:
		g.drop(DropLate, 1)
	default:
		t.place(n, frame)
		t.lastOwn = g.now
		g.counters.framesIn.Add(1)
	}
}

func (t *Talk) place(n FrameNumber, frame []byte) *note {
	now := t.member.group.now
	for n >= t.settled+t.window() {
		t.conceal(now)
	}
	placed := t.store(n, frame, now)
	t.settle()
	t.lastHeard = now
	return placed
}

// Update replaces what is known about the talk.
func (t *Talk) Update(info CallInfo, now time.Time) {
	g := t.member.group
	g.lock(now)
	defer g.mu.Unlock()
	if !t.closed {
		t.describe(info)
		g.step()
	}
}

func (t *Talk) describe(info CallInfo) {
	if t.info.Unverified {
		t.verified = t.settled
	}
	g, before, level, rank := t.member.group, t.info, t.level, t.rank()
	t.info = info
	t.level = t.priority()
	t.info.Announcement = before.Announcement || info.Broadcast && t.member.options.MayAnnounce
	t.info.Repairable = g.settings.Repair.covers(&info, t.level)
	if t.mirrorInfo(); t.holds() && t.info != before {
		g.changed(t.call)
	} else if t.holds() && t.level != level {
		g.publishTalkers()
	}
	if t.isTurnedAway() && t.rank() > rank {
		t.seekRoom()
	}
}

// End says that the talker has released PTT. It may be called on a talk that has ended.
func (t *Talk) End(now time.Time) { t.close(Released, now) }

func (t *Talk) close(reason EndReason, now time.Time) {
	g := t.member.group
	g.lock(now)
	defer g.mu.Unlock()
	if !t.closed {
		t.stopInput(reason)
		g.step()
	}
}

// Ended reports whether the talk is over: released, timed out, or its member gone.
func (t *Talk) Ended() bool {
	g := t.member.group
	g.mu.Lock()
	defer g.mu.Unlock()
	return t.closed
}

func (t *Talk) stopInput(reason EndReason) {
	if !t.closed {
		t.member.activity.closeTalk()
	}
	t.closed, t.reason = true, reason
}

func (t *Talk) finish(reason EndReason) {
	if t.ended {
		return
	}
	t.stopInput(reason)
	t.ended = true
	t.info.SourcePending = false
	if t.holds() {
		t.member.group.publishTalkers()
	}
	if t.member.talks--; t.onEnd != nil {
		t.onEnd(t.member.group.now)
	}
	for t.settled < t.end {
		t.conceal(t.member.group.now)
	}
}

// advance gives up the holes, and the talker, that have been waited for long enough.
func (t *Talk) advance(next *deadline) {
	now := t.member.group.now
	for t.settled < t.end {
		if giveUp := t.holeSince().Add(t.options.Patience); now.Before(giveUp) {
			next.add(giveUp)
			break
		}
		for t.conceal(now); t.concealedRun > 0 && t.settled < t.end; {
			t.conceal(now)
		}
	}
	if !t.ended {
		t.reviewTwins(next)
	}
	if t.closed || t.options.Explicit && cmp.Or(t.primary, t).isQueued() {
		return
	}
	switch timeout := t.lastHeard.Add(t.options.Timeout); {
	case now.Before(timeout):
		next.add(timeout)
	case t.isReprieved():
		next.add(t.reprieve)
	case slices.ContainsFunc(t.twins, func(twin *Talk) bool { return !twin.ended }):
		t.stopInput(TimedOut) // the call lasts while a twin may still be heard
	default:
		t.finish(TimedOut)
	}
}

// isReprieved grants the grace after a stall, once in each silence.
func (t *Talk) isReprieved() bool {
	g := t.member.group
	if g.now.Before(g.graceEnd) && !t.reprieve.After(t.lastHeard.Add(stallGrace)) {
		t.reprieve = g.graceEnd
	}
	return g.now.Before(t.reprieve)
}

// giveUp drops the frames before next from a talk that does not have the floor.
func (t *Talk) giveUp(next FrameNumber, reason DropReason) {
	if next > t.unplayed {
		t.member.group.drop(reason, next-t.unplayed)
		t.unplayed = next
	}
	t.interrupted = true
}

func (t *Talk) shutOut(reason DropReason) { t.shut, t.shutReason = true, reason }

func (t *Talk) report() CallReport {
	return CallReport{
		CallInfo: t.info, Talk: t.id, Member: t.member.options.Name, Sender: t.options.Sender, Priority: t.level, Started: t.started,
	}
}
