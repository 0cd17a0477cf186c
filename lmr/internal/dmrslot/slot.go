package dmrslot

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

// returnWindow is how long after a call its talk group may still start it on another leg.
const returnWindow = 1500 * time.Millisecond

// votedLag is more than the longest wait of a vote.
const votedLag = 600 * time.Millisecond

// A conversation is what hang time keeps a slot for: a talk group, or two radios whichever of them calls.
type conversation struct {
	private   bool
	low, high dmr.ID
}

func conversationOf(call dmr.Call) conversation {
	if call.Private {
		return conversation{true, min(call.Source, call.Destination), max(call.Source, call.Destination)}
	}
	return conversation{high: call.Destination}
}

func isEmergency(call dmr.Call) bool { return call.Service&dmr.Emergency != 0 }

// A slot is one time slot of one station.
type slot struct {
	// owner is the stream that is being sent, as of its last packet. Its ID is zero if there is none.
	owner    dmrstream.Outgoing
	sequence uint8

	// talker is the local radio that was heard last.
	talker       dmr.ID
	talkerHeard  time.Time
	talkingUntil time.Time

	// arrivingUntil is set while a call is coming in, whether or not that stops us from sending.
	arrivingUntil time.Time

	heldFor   conversation
	heldUntil time.Time

	lastVoice time.Time
	data      dataUse
}

func (s *slot) isOwned() bool { return s.owner.ID != 0 }

// isSpeaking reports whether the slot carries voice that the next call must wait for.
func (s *slot) isSpeaking() bool { return s.isOwned() && !s.owner.Padding && !s.owner.Yields }

// bars says why a stream that does not own the slot may not take it, if so. On a reserved slot hang time does
// not hold up a repair.
func (s *slot) bars(stream *dmrstream.Outgoing, reserved bool, now time.Time) bridge.Miss {
	call := stream.Call
	switch {
	case now.Before(s.talkingUntil):
		return bridge.MissSlotBusy // a repeater throws away what we send while one of its radios is talking
	case stream.Yields && (s.isOwned() || now.Before(s.arrivingUntil)):
		return bridge.MissSlotBusy
	case s.isSpeaking() && s.owner.Announcement:
		return bridge.MissSlotBusy
	case stream.Announcement, isEmergency(call) && (!s.isSpeaking() || !isEmergency(s.owner.Call)):
		return ""
	case s.isSpeaking():
		return bridge.MissSlotBusy
	case call.Private && call.Destination == s.talker:
		return "" // the slot is being kept for this very radio
	case stream.Yields && reserved, s.heldFor == conversationOf(call), !now.Before(s.heldUntil):
		return ""
	}
	return bridge.MissHangTime
}

// wouldEcho reports whether a talk group is sending the slot's own last call back to it. That happens where one
// slot serves two legs of the group.
func (s *slot) wouldEcho(stream *dmrstream.Outgoing) bool {
	isRelayed := stream.Except != 0 || stream.Voted || stream.Call.Private
	return !isRelayed && stream.Call.Source == s.talker && stream.Opened.Sub(s.talkerHeard) < returnWindow
}

// hasJustHeard reports whether a voted stream may be at the end of what the slot's own receiver has heard, since it
// is that much behind.
func (s *slot) hasJustHeard(stream *dmrstream.Outgoing, now time.Time) bool {
	return stream.Voted && stream.Call.Source == s.talker && now.Sub(s.talkerHeard) < votedLag
}

func (s *slot) hold(call dmr.Call, until time.Time) {
	s.heldFor, s.heldUntil = conversationOf(call), until
}
