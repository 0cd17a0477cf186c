package bridge

import (
	"math"
	"math/rand/v2"
	"slices"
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
	group   *Group
	member  *Member
	options TalkOptions
	info    CallInfo
	started time.Time

	stream stream    // its frames
	claim  claim     // where it stands with the floor
	copy   talkCopy  // how it relates to what other receivers hear of the same talker
	echo   echoState // what the loop guard knows of it

	// The rest is what others have been told.
	mirror     mirroring
	relay      relaying
	told       Verdict
	hasAlarmed bool
	onEnd      func(now time.Time)
}

// Talk starts a talk. One past the limit of talkers, or of a member that has left, has ended already.
func (m *Member) Talk(info CallInfo, options TalkOptions, now time.Time) *Talk {
	var onEnd func(time.Time)
	if s := m.scanner.Load(); s != nil {
		m, onEnd = s.talkBack(now)
	}
	return m.open(&Talk{id: TalkID(rand.Uint64() | 1), options: options, onEnd: onEnd}, Origin{}, info, now)
}

// idAbove returns an ID for a copy that leaves its call's ID as it is. A rack that stops before the copy begins then
// knows the call by the same ID as the others.
func idAbove(lowest TalkID) TalkID {
	return (lowest + 1 + rand.N(max(math.MaxUint64-lowest, 1))) | 1
}

func (m *Member) open(t *Talk, origin Origin, info CallInfo, now time.Time) *Talk {
	g := m.group
	g.lock(now)
	defer g.mu.Unlock()
	options := t.options
	t.origin, t.group, t.member, t.started = origin.Rack, g, m, g.now
	t.stream = stream{history: history{format: options.Format}, lastHeard: g.now, lastOwn: g.now}
	t.copy = talkCopy{talk: t, stream: &t.stream, receiver: &receiver{member: m, origin: t.origin, sender: options.Sender, peer: options.Peer}}
	m.activity.openTalks.Add(1)
	m.talks++
	if m.left || m.talks > maxTalks {
		t.finish(Refused)
		return t
	}
	t.copy.stand()
	if options.Relay != nil && m.options.Panicked != nil {
		t.options.Relay = guardedRelay{options.Relay, m.options.Panicked}
	}
	t.describe(info)
	later := slices.IndexFunc(g.talks, func(other *Talk) bool { return t.sharesSender(other) && other.options.Turn > options.Turn })
	if later < 0 {
		later = len(g.talks)
	}
	g.talks = slices.Insert(g.talks, later, t)
	if !t.copy.isCandidate() {
		t.copy.findPrimary(g.talks)
	} else if origin.Overdue == 0 {
		t.copy.joinVote()
	}
	if t.origin == "" && t.copy.isCopy() {
		t.id = idAbove(t.copy.primary.lowestID())
	}
	if t.claim.ban != banSurplus {
		g.seekRoom(t)
	}
	if !options.Explicit { // an explicit talk has no frames to be known by until it has the floor
		t.copy.compareSince = g.now.Add(-usualLateness - origin.Overdue)
		g.suspect(t)
	}
	g.step()
	return t
}

// Put takes frames that start at number first, end to end; in Opus, one frame. The first Put fixes where the
// talk starts. Put reports whether the talk is still on: if not, the frames are dropped, and what the link
// hears next is a new talk.
func (t *Talk) Put(first FrameNumber, frames []byte, now time.Time) bool {
	return t.PutWithQuality(first, frames, Quality{}, now)
}

// PutWithQuality is [Talk.Put] for a link that knows how well it received the frames. Each of them gets that quality.
func (t *Talk) PutWithQuality(first FrameNumber, frames []byte, quality Quality, now time.Time) bool {
	g, s := t.group, &t.stream
	g.lock(now)
	defer g.mu.Unlock()
	size := s.format.FrameSize()
	if s.format == codec.Opus && len(frames) > 0 {
		size = min(size, len(frames))
	}
	count := FrameNumber(len(frames) / size)
	switch {
	case !s.isOpen():
		g.drop(DropLate, count)
		return false
	case first < 0 || count == 0 || len(frames)%size != 0 || s.format == codec.Opus && count > 1:
		g.drop(DropInvalid, max(count, 1))
		return true
	}
	t.startAt(first)
	end := s.end
	var accepted uint64
	for i := range count {
		t.copy.receiver.heard.Add(quality)
		if t.copy.hasCopies() && s.note(first+i) != nil {
			s.lastOwn = g.now // a copy was quicker, which is no fault of this link
		} else if why, ok := s.accept(first+i, frames[int(i)*size:][:size], quality, t.copy.receiver, g.now); ok {
			accepted++
		} else {
			g.drop(why, 1)
		}
	}
	g.counters.framesIn.Add(accepted)
	if t.claim.isHolding() && s.end > end {
		g.overrule(t.claim.call)
	}
	g.step()
	return true
}

// borrow takes a frame that a copy or another rack has checked and counted already.
func (t *Talk) borrow(n FrameNumber, data []byte, kind FrameKind, quality Quality, from *receiver) {
	if !t.stream.lacks(n) {
		return
	}
	isNewest := n >= t.stream.end
	placed := t.stream.place(n, data, t.group.now)
	placed.kind, placed.quality, placed.receiver = kind, quality, from
	if t.claim.isHolding() && isNewest {
		t.group.overrule(t.claim.call)
	}
}

// Expect says, before the first Put, that the talk starts at an earlier frame which may yet arrive.
func (t *Talk) Expect(first FrameNumber) {
	t.group.mu.Lock()
	defer t.group.mu.Unlock()
	if t.stream.isOpen() {
		t.startAt(max(first, 0))
	}
}

func (t *Talk) startAt(first FrameNumber) {
	if t.stream.begun() {
		return
	}
	t.stream.begin(first, framesIn(t.group.settings.History))
	t.claim.moveTo(first)
	if c := t.claim.call; c != nil {
		c.first = first
	}
}

// Pause says that the sender left out the frames from the newest one up to next because they were silent.
func (t *Talk) Pause(next FrameNumber, now time.Time) {
	g := t.group
	g.lock(now)
	defer g.mu.Unlock()
	if t.stream.isOpen() && t.stream.begun() {
		t.stream.pause(next, g.now)
		g.step()
	}
}

// Wait changes the talk's patience and timeout, for a link that has found out whether it can get lost frames
// sent again.
func (t *Talk) Wait(patience, timeout time.Duration, now time.Time) {
	g := t.group
	g.lock(now)
	defer g.mu.Unlock()
	t.options.Patience, t.options.Timeout = patience, timeout
	t.mirror.describe(&t.info, &t.options)
	g.step()
}

// Abandon conceals the missing frames before next at once, for a link that knows they will not come.
func (t *Talk) Abandon(next FrameNumber, now time.Time) {
	g := t.group
	g.lock(now)
	defer g.mu.Unlock()
	t.stream.abandon(next, g.now)
	g.step()
}

// Repaired counts frames that the link had missed, and has got by asking for them. It is called before they are put.
func (t *Talk) Repaired(frames int) { t.stream.repaired.Add(int64(frames)) }

// Repairable reports whether the group's repair policy covers the talk.
func (t *Talk) Repairable() bool {
	t.group.mu.Lock()
	defer t.group.mu.Unlock()
	return t.info.Repairable
}

// Update replaces what is known about the talk.
func (t *Talk) Update(info CallInfo, now time.Time) {
	g := t.group
	g.lock(now)
	defer g.mu.Unlock()
	if t.stream.isOpen() {
		t.describe(info)
		g.step()
	}
}

func (t *Talk) describe(info CallInfo) {
	if t.info.Unverified {
		t.stream.verified = t.stream.settled
	}
	g := t.group
	oldInfo, oldPriority, oldRank := t.info, t.claim.priority, t.rank()
	t.claim.setPriority(t.member.priorityOf(info.Source))
	t.info = info
	t.info.Announcement = oldInfo.Announcement || info.Broadcast && t.member.mayAnnounce(info.Source)
	t.info.Repairable = g.settings.Repair.covers(&info, t.claim.priority)
	t.mirror.describe(&t.info, &t.options)
	if t.claim.isHolding() && t.info != oldInfo {
		g.changed(t.claim.call)
	} else if t.claim.isHolding() && t.claim.priority != oldPriority {
		g.publishTalkers()
	}
	if t.claim.ban == banOverload && t.rank() > oldRank {
		g.seekRoom(t)
	}
}

// End says that the talker has released PTT. It may be called on a talk that has ended.
func (t *Talk) End(now time.Time) { t.end(Released, now) }

func (t *Talk) end(reason EndReason, now time.Time) {
	g := t.group
	g.lock(now)
	defer g.mu.Unlock()
	if t.stream.isOpen() {
		t.close(reason)
		g.step()
	}
}

// ID names the talk on every rack.
func (t *Talk) ID() TalkID { return t.id }

// Ended reports whether the talk is over: released, timed out, or its member gone.
func (t *Talk) Ended() bool {
	t.group.mu.Lock()
	defer t.group.mu.Unlock()
	return !t.stream.isOpen()
}

// close takes no more frames from the talk's own link. Its copies may still supply some.
func (t *Talk) close(reason EndReason) {
	if t.stream.isOpen() {
		t.member.activity.closeTalk()
	}
	if t.hasGivenUp() {
		reason = Refused
	}
	t.stream.close(reason)
}

// denialPatience is how long a talker that has been told no hopes for the floor, as those of package client do.
const denialPatience = time.Second

// hasGivenUp is for a talk that is ending. Its talker was told no, and will not wait until the holder has timed out.
// It does not expect what it said to be played then.
func (t *Talk) hasGivenUp() bool {
	if t.told.Standing != Denied || t.claim.isHolding() || t.claim.isBanned() || t.info.Emergency {
		return false
	}
	holder := t.group.obstacle(t)
	if holder == nil || t.sharesSender(holder.talk) {
		return false
	}
	free := t.group.now
	if s := &holder.talk.stream; s.isOpen() {
		free = s.lastHeard.Add(holder.talk.options.Timeout)
	}
	return free.Sub(t.started) >= denialPatience
}

// finish takes no more frames from anywhere.
func (t *Talk) finish(reason EndReason) {
	if t.stream.hasEnded() {
		return
	}
	t.close(reason)
	t.stream.finish(t.stream.reason, t.group.now)
	t.info.SourcePending = false
	if t.claim.isHolding() {
		t.group.publishTalkers()
	}
	t.member.talks--
	if t.onEnd != nil {
		t.onEnd(t.group.now)
	}
}

// advance gives up the holes, and the talker, that have been waited for long enough.
func (t *Talk) advance(next *deadline) {
	g, s := t.group, &t.stream
	s.concealOverdue(t.options.Patience, g.now, next)
	if !s.hasEnded() && (!s.isOpen() || t.copy.hasCopies()) {
		t.copy.reviewEnd(next)
	}
	switch {
	case !s.isOpen():
	case t.options.Explicit && t.primary().claim.isQueued(): // it is silent because it waits its turn
	case !s.hasTimedOut(t.options.Timeout, g.graceEnd, g.now, next):
	case t.copy.hasLiveCopy():
		t.close(TimedOut)
	default:
		t.finish(TimedOut)
	}
}

// primary returns the talk whose claim on the floor counts for this one: itself, unless it is a copy.
func (t *Talk) primary() *Talk {
	if t.copy.isCopy() {
		return t.copy.primary.talk
	}
	return t
}

// rank orders talks for the floor. An emergency is above every priority, and an announcement above all.
func (t *Talk) rank() int {
	rank := int(t.claim.priority) << 1
	switch {
	case t.member.options.Yields:
		rank = -2
	case t.info.Announcement:
		rank = 1 << 11
	case t.info.Emergency:
		rank += 1 << 9
	}
	if t.claim.isEndorsed {
		rank++
	}
	return rank
}

func (t *Talk) isBarred() bool {
	return !t.info.SourcePending && !t.isAddressed() && !t.member.admits(t.info.Source)
}

// isUrgent reports whether the talk is carried however busy the rack is. Another rack's talk is, since all racks
// must agree on the floor.
func (t *Talk) isUrgent() bool { return t.origin != "" || t.info.Emergency || t.info.Announcement }

func (t *Talk) sharesSender(other *Talk) bool {
	if t.copy.vote != nil && other.copy.vote != nil && t.info.Source != 0 {
		return t.info.Source == other.info.Source && t.member.sharesLeg(other.member) // whichever receiver was first
	}
	return t.member == other.member && t.options.Sender == other.options.Sender
}

// takesTurnsWith reports whether two talks may not be mixed, because one link cannot carry both at once.
func (t *Talk) takesTurnsWith(other *Talk) bool {
	return t.sharesSender(other) || t.member.options.HalfDuplex && t.member.sharesLeg(other.member)
}

func (t *Talk) report() CallReport {
	return CallReport{
		CallInfo: t.info, Talk: t.id, Member: t.member.options.Name, Sender: t.options.Sender, Priority: t.claim.priority, Started: t.started,
	}
}
