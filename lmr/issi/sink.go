package issi

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// A sink sends the calls of one leg.
type sink struct {
	group *group
	// spurt is the call that is being sent, or set up.
	spurt     *outgoing
	cipher    p25ldu.CipherWriter
	hindrance bridge.Miss
	// isOffered means that the spurt has been given to the serving RFSSs of a group of ours.
	isOffered bool
	// noted is when the cipher was last given a call that had yet to start.
	noted time.Time
}

func (*sink) Output() bridge.Output {
	return bridge.Output{Format: codec.IMBE, Frames: 1, Encrypted: true}
}

func (k *sink) Hindrance() bridge.Miss { return k.hindrance }

// Start has the talk group hold the speech while the call is set up, or the home is busy. With nobody to send it to it
// starts all the same, and an RFSS that comes back joins late.
func (k *sink) Start(call *bridge.CallInfo, now time.Time) bool {
	g := k.group
	g.module.mu.Lock()
	defer g.module.mu.Unlock()
	if k.spurt == nil || now.Sub(k.noted) > wantTime {
		k.spurt, k.cipher = &outgoing{history: &history{}}, p25ldu.CipherWriter{}
	}
	k.noted = now
	k.describe(call)
	if g.isOurs() {
		g.inviteAll(call.Emergency, now)
		if k.hindrance = g.servingMiss(k.spurt, now); k.hindrance == "" && call.SourcePending {
			k.hindrance = bridge.MissSetUp
		}
	} else {
		_, k.hindrance = g.pursue(k.spurt, !call.SourcePending, now)
	}
	return k.hindrance == "" || k.hindrance == bridge.MissNoPeer || k.hindrance == bridge.MissMuted
}

func (k *sink) describe(call *bridge.CallInfo) {
	m, o := k.group.module, k.spurt
	k.cipher.Note(call)
	rank := precedence(o.talker.rank) & precedenceMask
	o.options = serviceOptions(m.settings.Priority)
	if call.Emergency {
		o.options |= optionEmergency
	}
	if call.Encrypted {
		o.options |= optionEncrypted
	}
	if call.Emergency || call.Announcement {
		rank = precedencePreemptive
	}
	o.talker = talker{m.system, p25ldu.Source(call, k.group.leg.DefaultSource), byte(rank) | m.settings.Priority}
	o.except, o.only = call.Except, call.Only
}

func (k *sink) Voice(burst *bridge.Burst, now time.Time) {
	g, o := k.group, k.spurt
	g.module.mu.Lock()
	defer g.module.mu.Unlock()
	k.describe(burst.Call)
	n := k.add(burst)
	if g.isOurs() {
		if !k.isOffered {
			k.isOffered = true
			g.beginSpurt(o)
		}
		g.advanceSpurts(now)
		burst.Missed = g.servingMiss(o, now)
		return
	}
	s, miss := g.pursue(o, true, now)
	if s != nil && s.claim.state == floorGranted {
		if !s.claim.isUsed {
			s.claim.isUsed = true
			s.enqueue(o, n)
		}
		s.pump(now)
	}
	burst.Missed = miss
}

// add stores a frame, and returns its number. An encrypted one keeps its place in the talker's superframe.
func (k *sink) add(burst *bridge.Burst) bridge.FrameNumber {
	o := k.spurt
	n := o.limit
	if burst.Call.Encrypted {
		n = nextAt(n, p25ldu.PositionAt(burst.Number))
	}
	if o.limit == 0 {
		header, isKnown := k.cipher.Header(burst.Number)
		o.first, o.headerAt = n, n
		o.header, o.hasHeader = newHeaderWord(header, k.group.name.id), isKnown
	}
	var sync p25ldu.Word
	if hasSync(p25ldu.PositionAt(n)) {
		sync = k.cipher.Word(burst.Number)
	}
	o.history.compose(n, burst.Data, &sync)
	o.limit = n + 1
	return n
}

func (k *sink) End(cut bool, now time.Time) bool {
	g := k.group
	g.module.mu.Lock()
	defer g.module.mu.Unlock()
	k.spurt.isOver, k.spurt.isCut = true, cut
	k.spurt, k.isOffered = nil, false
	g.advanceSpurts(now)
	return true
}
