package bridge

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge/internal/voter"
	"github.com/roipd/roipd/codec"
)

// On a leg that votes, the primary is a talk that no link feeds, and every receiver's talk is a copy of it. The primary
// has the ID and the frame numbers of the first of them. It takes the best copy of each frame when that is due
// (votetime.go), and not the first to arrive. Each rack votes for itself, from the same copies.

// VoteOptions are the same for all members of a leg, but for ReceiveOnly. The zero value does not vote.
type VoteOptions struct {
	// Wait is the longest that the first copy of a frame waits for the others.
	Wait time.Duration
	// SteerFor is how long after a call the leg's answers go to the receiver that heard it best. Zero does not steer.
	SteerFor time.Duration
	// ReceiveOnly means that the member never transmits, and ReceiveOnlyPeers that these of its repeaters do not.
	ReceiveOnly      bool
	ReceiveOnlyPeers []uint32
}

// A vote is the state of a voted primary.
type vote struct {
	primary *talkCopy
	first   *talkCopy // the receiver that it was opened for
	clock   voteClock
	relays  []voteRelay
	// analog is nil for a vocoder's frames.
	analog *voter.Analog

	// These are for one frame at a time.
	present []*talkCopy
	ballots []voter.Ballot
	lines   []*voter.Line
	samples codec.Samples
	frame   []byte
}

// A candidacy is a receiver's part in a vote.
type candidacy struct {
	// zero is when its frame zero would have arrived, by the frame that was most prompt.
	zero time.Time
	// seen is one past the last of its frames that has been checked for lateness.
	seen FrameNumber
	// agreedAt is the primary's last frame in which it was like another receiver.
	agreedAt FrameNumber
	// isFromStart means that it was there before the first frame was voted.
	isFromStart bool
	// shuns is a primary that turned out to be another talker's.
	shuns *talkCopy
	relay VotingRelay // nil unless its link has one

	record voter.Record
	line   voter.Line
}

// stand makes the talk a candidate, if its leg votes.
func (c *talkCopy) stand() {
	t := c.talk
	if t.member.options.Vote.Wait <= 0 || t.options.Explicit || t.options.Format == codec.Opus {
		return
	}
	c.candidacy = &candidacy{line: voter.Line{Audio: heardAudio{&t.stream.history}}}
	c.candidacy.relay, _ = t.options.Relay.(VotingRelay)
}

// isCandidate is true from the start of a talk on a leg that votes, unless it outlives its vote.
func (c *talkCopy) isCandidate() bool { return c.candidacy != nil && !c.hasOutlived }

// awaitsVote reports whether a candidate has yet to join or open a vote, and so must stay off the floor.
func (c *talkCopy) awaitsVote() bool {
	return c.isCandidate() && !c.isCopy() && c.talk.claim.ban != banSurplus && !c.talk.member.left
}

// mayVoteIn is mayBeCopyOf for a candidate. A receiver that has not learnt the radio's ID may be hearing any.
func (c *talkCopy) mayVoteIn(other *talkCopy) bool {
	t, u := c.talk, other.talk
	if other.vote == nil || other == c.candidacy.shuns || !t.member.sharesLeg(u.member) || areOtherRadios(t, u) {
		return false
	}
	if other.vote.analog != nil {
		// A line that is stuck open would otherwise draw every later talker into a call that has lost the floor.
		return c.stream.format.IsWaveform() && u.claim.ban != banTimeLimit && u.claim.ban != banRevoked
	}
	return c.stream.format == other.stream.format
}

func areOtherRadios(t, u *Talk) bool {
	return t.info.Source != u.info.Source && t.info.Source != 0 && u.info.Source != 0
}

// joinVote makes a candidate the copy of a vote that is going on. It reports whether it has, or may yet: after one
// receiver has heard a release, it is not known for a moment whether that was only a fade.
func (c *talkCopy) joinVote() (hasPlace bool) {
	for _, t := range c.talk.group.talks {
		switch other := &t.copy; {
		case other.stream.hasEnded(), !c.mayVoteIn(other):
		case other.wasReleased():
			hasPlace = true
		default:
			c.follow(other)
			return true
		}
	}
	return hasPlace
}

// placeCandidates finds or opens a vote for each talk that awaits one.
func (g *Group) placeCandidates(next *deadline) {
	for i := 0; i < len(g.talks); i++ {
		c := &g.talks[i].copy
		if !c.awaitsVote() {
			continue
		}
		// One whose rack is overdue may be an old call of the same radio, which only its frames can show.
		isOverdue := c.isUncompared() && c.talk.started.Sub(c.compareSince) > usualLateness
		hasPlace := !isOverdue && c.joinVote()
		if !c.isCopy() {
			c.compareWithVotes(next)
		}
		switch {
		case c.isCopy():
			c.compareSince = time.Time{}
			c.step(next)
		case !c.isUncompared() && !hasPlace && !c.joinVote():
			g.talks = slices.Insert(g.talks, i, c.openVote())
			i++
			c.step(next)
		}
	}
}

// openVote returns a new primary for the candidate.
func (c *talkCopy) openVote() *Talk {
	t, g := c.talk, c.talk.group
	p := &Talk{id: t.id, origin: t.origin, group: g, member: t.member, options: t.options, started: t.started, hasAlarmed: true}
	p.options.Told = nil
	p.stream = stream{history: history{format: t.options.Format}, state: streamClosed, reason: TimedOut, lastHeard: g.now}
	v := &vote{primary: &p.copy, first: c, clock: voteClock{wait: cmp.Or(t.member.options.Vote.Wait, codec.FrameDuration)}}
	if p.stream.format.IsWaveform() {
		v.analog, v.frame = &voter.Analog{}, make([]byte, 0, p.stream.format.FrameSize())
	}
	p.copy = talkCopy{talk: p, stream: &p.stream, vote: v}
	t.member.talks++
	p.describe(t.info)
	p.claim.impose(t.claim.ban)
	g.suspect(p)
	c.follow(&p.copy)
	c.alignment, c.offset = byClock, 0
	return p
}

// admit is told of each new copy.
func (v *vote) admit(c *talkCopy) {
	c.alignment, c.candidacy.isFromStart = unaligned, !v.primary.stream.begun()
	c.candidacy.line = voter.Line{Audio: c.candidacy.line.Audio}
	v.present = slices.Grow(v.present[:0], len(v.primary.copies))
	v.ballots = slices.Grow(v.ballots[:0], len(v.primary.copies))
	v.lines = slices.Grow(v.lines[:0], len(v.primary.copies))
	v.addRelay(c)
}

// stepCandidate is step for the copy of a voted primary.
func (c *talkCopy) stepCandidate() {
	switch v := c.primary.vote; {
	case c.primary.stream.hasEnded():
		if !c.isSilentLine() || c.speaksAgain() {
			c.outlive()
		}
	case c != v.first && (areOtherRadios(c.talk, c.primary.talk) || c.candidacy.line.IsStranger()):
		c.candidacy.shuns = c.primary
		c.unfollow()
	case c.stream.end > c.stream.first:
		v.align(c)
		c.mirrorAlias()
		v.countLate(c)
	}
}

// isSilentLine reports whether an analog receiver has stayed open with no speech while others had it. It does not
// keep the call open, and does not become a call of its own.
func (c *talkCopy) isSilentLine() bool { return c.candidacy != nil && c.candidacy.line.IsSilent() }

// speaksAgain listens to a silent line whose vote is over, and drops what it has heard until it speaks.
func (c *talkCopy) speaksAgain() bool {
	const kept = 10 // frames before the speech is sure
	for k := c.candidacy; k.seen < c.stream.settled; {
		k.seen++
		if k.line.Speaks(int64(k.seen - 1)) {
			c.offset = min(c.offset, c.primary.stream.end-(k.seen-kept))
			return true
		}
	}
	return false
}

// advance votes on the frames that are due.
func (v *vote) advance(next *deadline) {
	p, now := v.primary.talk, v.primary.talk.group.now
	v.gatherInfo()
	for v.hasFramesLeft() {
		n := v.nextFrame()
		due, limit, isKnown := v.due(n)
		if !isKnown {
			return // a receiver's own timer will ring
		}
		if now.Before(due) {
			next.add(due)
			return
		}
		p.startAt(n)
		if due.Add(voteSlip).Before(limit) && slices.ContainsFunc(v.primary.copies, func(c *talkCopy) bool { return v.awaits(c, n) }) {
			due = due.Add(voteSlip)
		}
		v.clock.due[n%voteCycle] = due.Add(voteCycle.duration())
		v.decide(n)
	}
}

// isVoting reports whether a copy's frames can be placed in the call.
func (c *talkCopy) isVoting() bool { return c.alignment != unaligned && c.stream.end > c.stream.first }

// hasFramesLeft leaves out a copy that is absurdly far ahead, which would keep the call open for ever.
func (v *vote) hasFramesLeft() bool {
	voted := v.primary.stream
	return slices.ContainsFunc(v.primary.copies, func(c *talkCopy) bool {
		ahead := c.stream.end + c.offset - voted.end
		return c.isVoting() && !c.isSilentLine() && ahead > 0 && (!voted.begun() || ahead <= 2*voted.frames.capacity())
	})
}

// nextFrame is at first the earliest that any receiver has.
func (v *vote) nextFrame() FrameNumber {
	if s := v.primary.stream; s.begun() {
		return s.end
	}
	first := FrameNumber(1 << 62)
	for _, c := range v.primary.copies {
		if c.isVoting() {
			first = min(first, c.stream.oldest()+c.offset)
		}
	}
	return max(first, 0)
}

// heard returns the copy's note of the primary's frame n, or nil if it has not heard that.
func (c *talkCopy) heard(n FrameNumber) *note {
	if held := c.stream.note(n - c.offset); c.isVoting() && held != nil && held.kind != Concealed {
		return held
	}
	return nil
}

// decide gives the primary its frame n.
func (v *vote) decide(n FrameNumber) {
	p := v.primary
	p.receivers.fade()
	var winner *talkCopy
	var frame []byte
	if v.analog != nil {
		winner, frame = v.chooseAnalog(n)
	} else {
		winner, frame = v.chooseDigital(n)
	}
	if winner == nil {
		p.stream.conceal(p.talk.group.now)
		return
	}
	p.lender = winner
	from := note{kind: Heard}
	if held := winner.heard(n); held != nil {
		from = *held
	}
	p.talk.borrow(n, frame, from.kind, from.quality, winner.receiver)
	if first, voted := v.firstArrival(n), p.stream.note(n); voted != nil && !first.IsZero() {
		voted.voteWait = uint16(min(max(voted.arrived.Sub(first).Milliseconds(), 0), math.MaxUint16))
	}
}

func (v *vote) chooseDigital(n FrameNumber) (*talkCopy, []byte) {
	p := v.primary
	v.present, v.ballots = v.present[:0], v.ballots[:0]
	// Encryption hides what a full-rate frame shows of itself. A half-rate frame's error correction is outside it.
	canInspect := p.stream.format == codec.AMBE || !p.talk.info.Encrypted && !p.talk.info.Unverified
	for _, c := range p.copies {
		held := c.heard(n)
		if held == nil {
			continue
		}
		b := voter.Ballot{
			Record: &c.candidacy.record, Frame: c.stream.frames.get(n - c.offset), RSSI: held.quality.RSSI,
			IsInStep: c.alignment == byContent || c.candidacy.isFromStart, Order: uint64(c.talk.id),
		}
		b.IsLost = held.kind != Heard || canInspect && codec.Inspect(p.stream.format, b.Frame).IsLost
		if held.quality.BitsChecked > 0 {
			b.ErrorRate = float32(held.quality.BitErrors) / float32(held.quality.BitsChecked)
		}
		v.present, v.ballots = append(v.present, c), append(v.ballots, b)
	}
	if len(v.present) == 0 {
		return nil, nil
	}
	best := voter.Choose(v.ballots)
	for i, c := range v.present {
		c.receiver.merit += v.ballots[i].Merit()
		if v.ballots[i].Resembles && c.stream.isDistinctive(n-c.offset) {
			c.alignment, c.candidacy.agreedAt = byContent, n
		}
	}
	return v.present[best], v.ballots[best].Frame
}

func (v *vote) chooseAnalog(n FrameNumber) (winner *talkCopy, frame []byte) {
	v.present, v.lines = v.present[:0], v.lines[:0]
	for _, c := range v.primary.copies {
		if c.isVoting() {
			c.candidacy.line.Order = uint64(c.talk.id)
			v.present, v.lines = append(v.present, c), append(v.lines, &c.candidacy.line)
		}
	}
	best := v.analog.Vote(int64(n), v.lines, &v.samples)
	for _, c := range v.present {
		line := &c.candidacy.line
		c.offset = FrameNumber(floorDivide(line.Shift, codec.FrameSamples))
		c.receiver.isSilent = line.IsSilent()
		if line == best {
			winner = c
			c.receiver.merit++
		}
	}
	return winner, codec.Compress(v.frame[:0], v.primary.stream.format, &v.samples)
}

// heardAudio is a receiver's history as a voter.Audio.
type heardAudio struct{ *history }

func (h heardAudio) Frame(n int64, dst *codec.Samples) bool {
	held := h.note(FrameNumber(n))
	if held == nil || held.kind == Concealed {
		return false
	}
	codec.Expand(dst, h.format, h.frames.get(FrameNumber(n)))
	return true
}

// gatherInfo describes the call by all that its receivers have learnt, since each may miss some link control.
func (v *vote) gatherInfo() {
	p := v.primary.talk
	info := CallInfo{
		Source: p.info.Source, Destination: v.first.talk.info.Destination, Unverified: true,
		Announcement: p.info.Announcement, Repairable: p.info.Repairable,
	}
	// The first receiver may be about to name another radio than the others do.
	awaitsFirst := v.first.talk.info.SourcePending && v.isLive(v.first)
	for _, c := range v.primary.copies {
		heard := &c.talk.info
		if areOtherRadios(c.talk, p) {
			continue
		}
		if !awaitsFirst {
			info.Source = cmp.Or(info.Source, v.first.talk.info.Source, heard.Source)
		}
		if len(heard.Alias) > len(info.Alias) {
			info.Alias = heard.Alias
		}
		if heard.Encrypted && (!info.Encrypted || c == v.primary.lender) {
			info.Encrypted, info.Cipher = true, c.votedCipher()
		}
		info.Emergency = info.Emergency || heard.Emergency
		info.Broadcast = info.Broadcast || heard.Broadcast
		info.Unverified = info.Unverified && heard.Unverified
	}
	info.SourcePending = info.Source == 0 && slices.ContainsFunc(v.primary.copies, func(c *talkCopy) bool { return c.talk.info.SourcePending })
	if info != p.info {
		p.describe(info)
	}
}

// votedCipher is the copy's Cipher in the frame numbers of the voted call.
func (c *talkCopy) votedCipher() [16]byte {
	cipher := c.talk.info.Cipher
	if superframe := c.talk.options.Superframe; superframe != 0 && c.stream.format == codec.IMBE {
		number := cipher[cipherSuperframe:]
		binary.BigEndian.PutUint16(number, binary.BigEndian.Uint16(number)+uint16(c.offset/superframe))
	}
	return cipher
}

// goesOnWithout reports whether another receiver has heard well beyond the end of one. That has then only faded, which
// a digital receiver may report as a release too.
func (v *vote) goesOnWithout(ended *talkCopy) bool {
	return slices.ContainsFunc(v.primary.copies, func(c *talkCopy) bool {
		return c.isVoting() && !c.isSilentLine() && (!ended.isVoting() || c.stream.end+c.offset > ended.stream.end+ended.offset+framesIn(copyLinger))
	})
}

// reviewEnd finishes the call when all its frames are voted, and either no receiver hears it any more, or one has heard
// the release and the others are silent.
func (v *vote) reviewEnd(next *deadline) {
	p := v.primary
	if v.hasFramesLeft() {
		return
	}
	isReleased, last := p.wasReleased(), v.first
	var lastLive time.Time
	for _, c := range p.copies {
		if c.isSilentLine() {
			continue
		}
		if !c.stream.hasEnded() {
			lastLive = latest(lastLive, c.stream.lastOwn)
		}
		if c.stream.lastOwn.After(last.stream.lastOwn) || last.isSilentLine() {
			last = c
		}
	}
	giveUp := lastLive.Add(v.patience())
	if p.stream.lastHeard.Before(lastLive) {
		giveUp = p.stream.lastHeard.Add(v.patience()) // a receiver that lags has nothing to add
	}
	switch {
	case isReleased && !p.talk.group.now.Before(giveUp):
		p.talk.finish(Released)
	case isReleased:
		next.add(giveUp)
	case lastLive.IsZero():
		p.talk.finish(last.stream.reason)
	}
	if p.stream.hasEnded() {
		next.add(p.talk.group.now) // for the candidates that wait for this, and the copies that outlive it
	}
}

func floorDivide(a, b int64) int64 { return (a - (a%b+b)%b) / b }
