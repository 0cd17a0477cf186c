package dfsi

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
)

// This file is how a host keeps its station on a leg's channel. It runs under the line's lock.

type selectionState uint8

const (
	unanswered selectionState = iota
	granted
	denied
)

// A selection is the channel that the station should be on, which is zero if no leg has one.
type selection struct {
	channel lmr.Channel
	state   selectionState
	tag     byte
	// notBefore is when it may be asked for again.
	notBefore time.Time
}

func (h *host) Attach(leg lmr.Leg) bridge.Sink {
	h.legChanged(leg.TalkGroup, leg.Channel)
	return h.calls.Attach(leg)
}

func (h *host) Detach(address lmr.Address) {
	h.calls.Detach(address)
	h.legChanged(address.TalkGroup, lmr.Channel{})
}

// legChanged leaves the station where it is while any leg has that channel.
func (h *host) legChanged(group bridge.GroupID, channel lmr.Channel) {
	h.lock()
	defer h.unlock()
	h.setChannel(group, channel)
	if h.legOn(func(c lmr.Channel) bool { return c == h.selection.channel }) == 0 {
		h.selection = selection{channel: h.channels[h.legOn(func(lmr.Channel) bool { return true })]}
	}
	if channel != (lmr.Channel{}) { // legs that leave one by one, as at a stop, must not move it through their channels
		h.askForChannel(time.Now())
	}
}

// Hindrance holds a call back until the station has said that it is on the leg's channel.
func (h *host) Hindrance(group bridge.GroupID, isAnnouncement bool, now time.Time) bridge.Miss {
	channel, hasChannel := h.channels[group]
	if miss := h.hindrance(group, isAnnouncement, now); miss != "" || !hasChannel {
		return miss
	}
	if channel != h.selection.channel {
		if !h.calls.Line.IsFree() {
			return bridge.MissSlotBusy // the rest of that call would go out on this channel
		}
		h.selection = selection{channel: channel}
	}
	h.askForChannel(now)
	switch h.selection.state {
	case unanswered:
		h.hang.Hold(group, now.Add(retryTime)) // or two legs would take turns to ask
		return bridge.MissSetUp
	case denied:
		return bridge.MissDenied
	}
	return ""
}

func (h *host) askForChannel(now time.Time) {
	s := &h.selection
	if h.far == nil || s.channel == (lmr.Channel{}) || s.state == granted || now.Before(s.notBefore) {
		return
	}
	if s.notBefore.IsZero() {
		s.tag = h.newTag()
	}
	s.notBefore = now.Add(retryTime)
	h.env.Port.Send(request(typeSelect, s.tag, s.channel.Receive, s.channel.Transmit), h.far.control)
}

func (h *host) selectAnswered(code ackCode) {
	s := &h.selection
	if code == accepted {
		s.state = granted
		return
	}
	if s.state != denied {
		h.env.Monitor.Log.Warn("the station refuses a leg's channel", "receive", s.channel.Receive, "transmit", s.channel.Transmit, "reason", code.String())
	}
	s.state, s.notBefore = denied, time.Now().Add(restTime)
}
