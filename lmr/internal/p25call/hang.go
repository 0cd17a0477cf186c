package p25call

import (
	"time"

	"github.com/roipd/roipd/bridge"
)

// A Hang keeps a link's one radio channel for a talk group after each of its calls, so that a reply gets through.
// The line's lock guards it.
type Hang struct {
	Time   time.Duration
	holder bridge.GroupID
	// The holder's call is on until busyUntil, unless more of it comes.
	busyUntil time.Time
}

// Hold notes a call of the group, in either direction, that lasts until then.
func (h *Hang) Hold(group bridge.GroupID, until time.Time) { h.holder, h.busyUntil = group, until }

// Sent notes a record that has been sent. A radio that is still talking keeps the channel.
func (h *Hang) Sent(group bridge.GroupID, now time.Time) {
	if !now.Before(h.busyUntil) {
		h.Hold(group, now)
	}
}

// Hindrance is for Outlet.Hindrance.
func (h *Hang) Hindrance(group bridge.GroupID, isAnnouncement bool, now time.Time) bridge.Miss {
	switch {
	case group == h.holder, isAnnouncement:
	case now.Before(h.busyUntil):
		return bridge.MissSlotBusy
	case now.Before(h.busyUntil.Add(h.Time)):
		return bridge.MissHangTime
	}
	return ""
}

// NoteRadio gives the channel to the talk group that the receiver hears, or has just heard. Receiving must be held.
func (l *Link) NoteRadio(r *Receiver, hang *Hang, now time.Time) {
	l.NoteCaller(r)
	if group := r.Destination(); l.HasLeg(group) && !r.control.options.Value.Private {
		l.Line.Lock()
		defer l.Line.Unlock()
		hang.Hold(l.addresses[l.legKey(group)], r.KeyedUntil(now))
	}
}
