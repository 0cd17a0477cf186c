package bridge

import (
	"slices"
	"time"
)

// A leg may have monitors: receivers that hear its own transmissions. A monitor's talk is matched with a call by its
// radio ID, or if it has none by its sound. That confirms the call, and keeps the talk off the floor.
const (
	// offAirWait is how soon after a transmitter is sent a frame a monitor must have heard something. It is under
	// maxResumed, so that a spare can send the call from its start.
	offAirWait = 1500 * time.Millisecond
	// A call of under minChecked frames may not open a squelch. One with under minSpeech cannot be told by its sound.
	minChecked FrameNumber = 25
	minSpeech              = 2 * fairEvidence
	// A monitor's sound is compared every matchInterval frames.
	matchInterval FrameNumber = 10
	// ownTail is allowed for between the end of a call and the end of its transmission, beside the lag at its start.
	ownTail = 500 * time.Millisecond
)

// OffAir says whether a monitor heard a transmission.
type OffAir uint8

// The outcomes of listening for a transmission.
const (
	NotChecked OffAir = iota // no monitor was listening, or the call was too short to tell
	HeardOffAir
	NotHeardOffAir
)

// A Transmitter is the link of a member whose transmissions are confirmed off the air. It is called under the group's lock.
type Transmitter interface {
	// IsMonitored reports whether one of its leg's monitors works.
	IsMonitored() bool
	// Checked is told of each transmission that was heard, or should have been and was not.
	Checked(isHeard bool)
}

// An offAirCheck is a call that a member has begun to transmit.
type offAirCheck struct {
	call   *call
	member *Member
	tally  *tally
	since  time.Time
	// hasCarrier means that a monitor with no radio IDs has heard something, which may be another talker or noise.
	hasCarrier bool
}

// ownAudio is what a monitor's talk has been found to be.
type ownAudio struct {
	call *call // the latest that it is a transmission of
	lag  time.Duration
	// compared is how far the talk had come when its sound was last compared.
	compared FrameNumber
}

// noteSent starts the check of a call with its first frame.
func (f *feed) noteSent(c *call, t *tally) {
	t.confirm(f.burst.IsUnconfirmed, f.burst.IsConfirmedLate)
	m, g := f.member, f.member.group
	if t.lastSent.IsZero() && m.options.Transmitter != nil && c.mixer == nil {
		c.audience.pending++
		g.checks = append(g.checks, offAirCheck{call: c, member: m, tally: t, since: g.now})
		g.floorDue.add(g.now.Add(offAirWait))
	}
	t.lastSent = g.now
}

// isOnlyMonitor is true of a member that listens to a leg without being one of its modules.
func (m *Member) isOnlyMonitor() bool { return m.options.Monitors != "" && m.options.Leg == "" }

// monitor matches a monitor's talk with the calls that its leg may be transmitting.
func (g *Group) monitor(t *Talk, next *deadline) {
	own := &t.echo.own
	if t.member.feed == nil && t.stream.settled > t.stream.first && !t.info.SourcePending {
		g.matchOwn(t)
		for i := range g.checks {
			check := &g.checks[i]
			switch {
			case check.member.options.Leg != t.member.options.Monitors, t.stream.lastHeard.Before(check.since):
			case check.call == own.call:
				check.tally.offAir = HeardOffAir
			case t.info.Source == 0:
				check.hasCarrier = true
			}
		}
	}
	isOwn := own.call != nil && !own.call.over
	if own.call != nil && own.call.over {
		until := own.call.ended.Add(own.lag + ownTail)
		if isOwn = g.now.Before(until); isOwn {
			next.add(until)
		}
	}
	switch claim := &t.primary().claim; {
	case !isOwn && !t.member.isOnlyMonitor():
		if own.call != nil {
			claim.lift(banOwn) // what the receiver still hears may be a talker
		}
	case !claim.isBanned():
		claim.impose(banOwn)
	}
}

func (g *Group) matchOwn(t *Talk) {
	own := &t.echo.own
	if t.info.Source == 0 {
		if t.stream.settled < own.compared+matchInterval {
			return
		}
		own.compared = t.stream.settled
	}
	for _, c := range slices.Backward(g.calls) {
		switch {
		case c == own.call:
			return
		case c.talk.member.options.Leg == t.member.options.Monitors, c.limit() <= c.first, c.over && g.now.Sub(c.ended) > 2*offAirWait:
		case t.isTransmissionOf(c):
			own.call, own.lag = c, min(max(t.started.Sub(c.started), 0), offAirWait)
			return
		}
	}
}

func (t *Talk) isTransmissionOf(c *call) bool {
	if source := t.info.Source; source != 0 {
		return source == c.talk.info.Source || source == t.member.options.DefaultSource
	}
	heard, canMeasure := c.measured()
	if !canMeasure || !t.stream.measure(t.group.codecs) {
		return false
	}
	end := min(t.stream.lastSpeech()+1+trailingPause, t.stream.settled)
	part := stretch{&t.stream.history, max(end-matchWindow, t.stream.oldest()), end}
	return part.speech() >= fairEvidence && heard.nearest(part, heard.first-matchWindow, heard.end, false) <= fairDistance
}

// measured returns the call's frames, if their sound can be known.
func (c *call) measured() (stretch, bool) {
	s := &c.talk.stream
	return stretch{&s.history, max(c.first, s.oldest()), c.limit()}, !c.talk.info.Encrypted && s.measure(c.talk.group.codecs)
}

// reviewChecks ends those that have an outcome.
func (g *Group) reviewChecks(next *deadline) {
	g.checks = slices.DeleteFunc(g.checks, func(check offAirCheck) bool {
		transmitter, t := check.member.options.Transmitter, check.tally
		if t.offAir == NotChecked && transmitter != nil && !check.member.left && !check.decide(next) {
			return false
		}
		if t.offAir == NotHeardOffAir && !transmitter.IsMonitored() {
			t.offAir = NotChecked
		}
		if t.offAir != NotChecked && transmitter != nil {
			transmitter.Checked(t.offAir == HeardOffAir)
		}
		check.call.audience.pending--
		check.call.reportDeliveries()
		return true
	})
}

// decide is for a call that has not been heard yet. It reports whether there is no more use in waiting.
func (check offAirCheck) decide(next *deadline) bool {
	c, now := check.call, check.member.group.now
	if due := check.since.Add(offAirWait); now.Before(due) {
		next.add(due)
		return false
	}
	isEnough := c.limit()-c.first >= minChecked
	if check.hasCarrier {
		sent, canMeasure := c.measured()
		if !c.over {
			sent.end -= framesIn(offAirWait) // which the monitor may have yet to hear
		} else if due := c.ended.Add(offAirWait); now.Before(due) {
			next.add(due)
			return false
		}
		isEnough = canMeasure && sent.speech() >= minSpeech
	}
	if isEnough {
		check.tally.offAir = NotHeardOffAir
	}
	return isEnough || c.over
}
