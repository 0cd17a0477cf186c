package hub

import (
	"math/rand/v2"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
)

// A PrivateCall is one that a unit of this rack has made, or tried to.
type PrivateCall struct {
	bridge.CallReport
	// To has only its ID if the site has no such unit.
	From, To *Account
	// Failure is empty if the call reached its unit, and otherwise "unmapped", "not_allowed" or "busy".
	Failure string
}

// A PrivateRecorder is a Host that wants to be told of private calls.
type PrivateRecorder interface {
	PrivateCallEnded(PrivateCall)
}

// A RadioBarrer is a Host that keeps some units from making private calls, whatever their rights.
type RadioBarrer interface {
	Bars(unit bridge.RadioID) bool
}

func (s *session) isBarred() bool {
	barrer, ok := s.hub.Host.(RadioBarrer)
	return ok && barrer.Bars(s.ID)
}

// failures has the answers with which the called unit's rack turns a call down, or cuts it off.
var failures = map[Answer]string{wire.Busy: link.Busy.String(), wire.Unreachable: link.Unmapped.String()}

func (s *session) recordPrivate(t *talk, now time.Time) {
	recorder, ok := s.hub.Host.(PrivateRecorder)
	if !ok {
		return
	}
	call := PrivateCall{From: &s.Account, To: &Account{ID: t.Unit}, Failure: t.failure, CallReport: bridge.CallReport{
		CallInfo: s.info(t), ID: bridge.CallID{Talk: bridge.TalkID(rand.Uint64())}, Priority: s.Priority,
		Started: t.started, Ended: now, Format: t.Format, Frames: t.frames, Reason: t.reason,
	}}
	if called := s.hub.accounts[t.Unit]; called != nil {
		call.To = &called.Account
		if t.failure != "" && !s.hub.Host.Reaches(call.From, call.To) {
			call.Failure = link.NotAllowed.String()
		}
	}
	recorder.PrivateCallEnded(call)
}
