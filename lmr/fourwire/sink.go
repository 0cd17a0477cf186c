package fourwire

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

// A sink is the talk group's side of a transmitter.
type sink struct{ *transmitter }

// Output waits for a late frame for as long as the queue's cushion can hide it.
func (sink) Output() bridge.Output {
	return bridge.Output{
		Format: codec.L16, Frames: 1, Steady: true, Lead: 10 * time.Millisecond, Grace: (cushion - 1) * codec.FrameDuration,
		FollowsDrift: true,
	}
}

// Start keys the transmitter, and is not ready until that is on the air. The group keeps the speech meanwhile,
// and afterwards catches up.
func (s sink) Start(call *bridge.CallInfo, _ time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.offerAge = 0
	if s.call != offered && !s.takeAir(call, offered) {
		return false
	}
	s.describe(call)
	if s.settle(); s.stage == sending {
		s.call = playing
	}
	return s.call == playing
}

func (s sink) Hindrance() bridge.Miss {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.hindrance()
}

// hindrance tells a channel that is in use from a port that has failed, is changing channel, or is still keying up.
func (s sink) hindrance() bridge.Miss {
	if s.isFree() && s.call != offered && (s.stage != idle || s.wantsTestTone) {
		return bridge.MissSlotBusy
	}
	return bridge.MissNotReady
}

// takeAir starts a transmission for the call, unless the last one must end first. A station ID gives way, and
// a transmitter in its hang time is on the air already.
func (s sink) takeAir(call *bridge.CallInfo, state callState) bool {
	interruptsID := s.job == identifying && (s.stage == rising || s.stage == sending)
	follows := interruptsID || s.stage == hanging
	if !s.isFree() || s.wantsTestTone || s.stage != idle && !follows {
		return false
	}
	s.call = state
	s.describe(call)
	if !follows {
		s.key(relaying)
		return true
	}
	s.queue.reset()
	s.renew(relaying)
	if s.stage != rising {
		s.enter(announcing)
	}
	return true
}

func (s sink) describe(call *bridge.CallInfo) {
	s.caller = caller{call.Source, call.SourcePending, call.Emergency}
}

// Voice keys again if the port failed and recovered during the call.
func (s sink) Voice(burst *bridge.Burst, _ time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	onAir := s.stage != idle && s.job == relaying
	if s.call != playing || !onAir && !s.takeAir(burst.Call, playing) {
		s.queue.dropped.Add(1)
		burst.Missed = s.hindrance()
		return
	}
	s.describe(burst.Call)
	s.queue.push(burst.Data)
}

func (s sink) End(cut bool, _ time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stage == idle || s.job != relaying {
		s.call = noCall
	} else if s.call = ended; cut {
		s.unkey()
	}
	return true
}
