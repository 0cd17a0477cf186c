package bridge

import "time"

// relaying is what a talk's Relay has been told.
type relaying struct {
	isOpen bool
	next   FrameNumber
}

// driveRelay lets a talker's link repeat it for just as long as it has the floor, itself or as a copy, and its
// member is one that transmits. The reason is given to a relay that must close while its talk goes on.
func (g *Group) driveRelay(t *Talk, reason EndReason) {
	relay, r, s := t.options.Relay, &t.relay, &t.stream
	if v := t.copy.vote; v != nil {
		v.driveRelays(reason)
		return
	}
	if relay == nil || t.copy.isCandidate() && t.copy.candidacy.relay != nil {
		return
	}
	onAir := t.primary().claim.call.mayBeRelayed(t.copy.isCopy()) && !t.member.standby
	if onAir && !r.isOpen && s.isOpen() {
		first := t.claim.unplayed
		if t.copy.isCopy() && t.copy.alignment != unaligned {
			first = max(s.first, t.primary().claim.unplayed-t.copy.offset)
		}
		*r = relaying{isOpen: true, next: first}
		relay.Open(first, g.now)
	}
	if r.isOpen && onAir && s.settled > r.next {
		r.next = s.settled
		relay.Advance(s.settled, g.now)
	}
	if r.isOpen && (!onAir || !s.isOpen()) {
		r.isOpen = false
		if !s.isOpen() {
			reason = s.reason
		}
		relay.Close(reason, g.now)
	}
}

// mayBeRelayed may be called on nil. Where several may talk, the primary's link is given the mix instead.
func (c *call) mayBeRelayed(byCopy bool) bool {
	return c != nil && !c.isHeld() && !c.isDelayed && (!c.shared || byCopy)
}

// guardedRelay keeps a panic in a link from the goroutine that happens to be running the group.
type guardedRelay struct {
	relay    Relay
	panicked func(value any)
}

func (r guardedRelay) Open(first FrameNumber, now time.Time) {
	defer r.guard()
	r.relay.Open(first, now)
}

func (r guardedRelay) Advance(next FrameNumber, now time.Time) {
	defer r.guard()
	r.relay.Advance(next, now)
}

func (r guardedRelay) Close(reason EndReason, now time.Time) {
	defer r.guard()
	r.relay.Close(reason, now)
}

func (r guardedRelay) guard() {
	if value := recover(); value != nil {
		r.panicked(value)
	}
}
