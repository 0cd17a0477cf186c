package bridge

import "cmp"

// A Delivery is what one member's sink was given of one call, and why not more.
type Delivery struct {
	// Talk and Part are the Talk and ID.Part of the call's [CallReport].
	Talk   TalkID
	Part   int
	Member string
	// Frames and Missed add up to the call, concealed frames included, or to as much of it as there was when the sink
	// was done with it.
	Frames, Missed int
	// Reason is empty unless frames were missed, and then names the first cause: a [DropReason], "joined_late",
	// "stopped_listening", "shadow", or "scanning" if the sink was playing another group. More may be added.
	Reason string
}

// A DeliveryObserver is an [Observer] that is told of deliveries.
type DeliveryObserver interface {
	// Delivered is called when a listener is done with a call, which may be before or after CallEnded. A call that is
	// heard through the mixer has no deliveries.
	Delivered(delivery Delivery)
}

// The causes of missed frames that are not a DropReason.
const (
	joinedLate       = "joined_late"
	stoppedListening = "stopped_listening"
	wasScanning      = "scanning"
	wasShadow        = "shadow"
)

// tally is a feed's delivery of its present call so far.
type tally struct {
	sent     FrameNumber
	gathered FrameNumber // the call's own frames in the next burst, which may hold an encoder's tail too
	reason   string
}

// blame notes why frames are missed, unless some were for another cause already.
func (t *tally) blame(reason string) { t.reason = cmp.Or(t.reason, reason) }

// miss counts frames of the present call that the sink will not get.
func (f *feed) miss(reason DropReason, frames FrameNumber) {
	if frames > 0 {
		f.member.group.drop(reason, frames)
		f.tally.blame(reason.String())
	}
}

func (f *feed) reportDelivery(c *call, t tally) {
	observer, ok := f.member.group.observer.(DeliveryObserver)
	if !ok || c.mixer != nil {
		return
	}
	length := max(c.limit()-c.first, 0)
	sent := min(t.sent, length)
	d := Delivery{Talk: c.talk.id, Part: c.part, Member: f.member.options.Name, Frames: int(sent), Missed: int(length - sent)}
	if d.Missed > 0 {
		d.Reason = t.reason
	}
	observer.Delivered(d)
}
