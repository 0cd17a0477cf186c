package bridge

import (
	"cmp"
	"time"
)

// driveRelay lets a talker's link repeat it for just as long as it has the floor, itself or as a twin, and its
// member is one that transmits.
func (t *Talk) driveRelay(reason EndReason) {
	relay, g := t.options.Relay, t.member.group
	if relay == nil {
		return
	}
	c := cmp.Or(t.primary, t).call
	onAir := c != nil && !c.isHeld() && (!c.shared || t.primary != nil) && !t.member.standby
	if onAir && !t.relaying && !t.closed {
		first := t.unplayed
		if t.primary != nil && t.placed {
			first = max(t.first, t.primary.unplayed-t.offset)
		}
		t.relaying, t.relayed = true, first
		relay.Open(first, g.now)
	}
	if t.relaying && onAir && t.settled > t.relayed {
		t.relayed = t.settled
		relay.Advance(t.settled, g.now)
	}
	if t.relaying && (!onAir || t.closed) {
		if t.relaying = false; t.closed {
			reason = t.reason
		}
		relay.Close(reason, g.now)
	}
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
