package dmrd

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
)

const (
	// tapeDepth is how many bursts of a call are kept: 15 s, which is more than the longest repair limit.
	tapeDepth = 256
	tapeLife  = tapeDepth * dmr.BurstInterval
	// maxTapes bounds the calls that a link keeps.
	maxTapes = 64
)

// An archive keeps the group calls that a link has sent lately. They can differ from the group's history, by
// conversion, filler or catching up, and a repair must be the very burst that was missed. Its lock is taken
// under a group's. A nil archive keeps nothing.
type archive struct {
	mu    sync.Mutex
	tapes []*tape // oldest first
	alarm bridge.Alarm
}

// A tape is one stream.
type tape struct {
	tag    callTag
	stream StreamID
	talker dmr.ID
	slot   lmr.Slot
	member *bridge.Member

	covered    bool
	first, end position
	ended      time.Time
	bursts     [tapeDepth]taped
}

type taped struct {
	end      position // one past its position, so that zero is none
	sent     time.Time
	mark     mark
	sequence uint8
	frames   dmr.Frames
}

// A taper puts one stream on its tape.
type taper struct {
	archive *archive
	member  *bridge.Member
	tape    *tape
}

// keep takes a voice burst that has been sent.
func (t *taper) keep(p *Packet, at position, covered bool, now time.Time) {
	a := t.archive
	if a == nil {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if t.tape == nil {
		t.tape = &tape{tag: a.newTag(), stream: p.Stream, talker: p.Source, slot: p.Slot, member: t.member, first: at}
		if len(a.tapes) == maxTapes {
			oldest := max(slices.IndexFunc(a.tapes, func(t *tape) bool { return !t.ended.IsZero() }), 0)
			a.tapes = slices.Delete(a.tapes, oldest, oldest+1)
		}
		a.tapes = append(a.tapes, t.tape)
	}
	frames := p.Burst.Frames()
	t.tape.bursts[at%tapeDepth] = taped{at + 1, now, markOf(&frames, p.Kind.Letter()), p.Sequence, frames}
	t.tape.end, t.tape.covered = at+1, covered
}

func (t *taper) stop(now time.Time) {
	if t.tape == nil {
		return
	}
	t.archive.mu.Lock()
	t.tape.ended, t.tape = now, nil
	t.archive.mu.Unlock()
	t.archive.forget(now)
}

func (a *archive) newTag() callTag {
	for {
		tag := callTag(rand.Uint32())
		if !slices.ContainsFunc(a.tapes, func(t *tape) bool { return t.tag == tag }) {
			return tag
		}
	}
}

// forget lets old calls go, so that an idle link holds no voice.
func (a *archive) forget(now time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	var soonest time.Time
	a.tapes = slices.DeleteFunc(a.tapes, func(t *tape) bool {
		if t.ended.IsZero() {
			return false
		}
		expiry := t.ended.Add(tapeLife)
		if now.Before(expiry) && (soonest.IsZero() || expiry.Before(soonest)) {
			soonest = expiry
		}
		return !now.Before(expiry)
	})
	if !soonest.IsZero() {
		a.alarm.Set(soonest)
	}
}

// find returns the talker's call with the tag, or nil.
func (a *archive) find(tag callTag, talker dmr.ID, slot lmr.Slot) *tape {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, t := range a.tapes {
		if t.tag == tag && t.talker == talker && t.slot == slot {
			return t
		}
	}
	return nil
}

// held returns nil for a burst that was not sent, or is gone. The archive's lock must be held.
func (t *tape) held(at position) *taped {
	if at >= 0 && t.bursts[at%tapeDepth].end == at+1 {
		return &t.bursts[at%tapeDepth]
	}
	return nil
}

// locate answers a blockLocate. The voice decides. Where it fits several bursts, the stream ID and the sequence
// byte may, but only on a direct link: a server in between can have changed both. isOurs is false if the
// question may be for another rack behind that server.
func (a *archive) locate(asked block, talker dmr.ID, slot lmr.Slot, direct bool) (_ block, isOurs bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	isStream := func(t *tape) bool { return callTag(t.stream) == asked.call && t.talker == talker && t.slot == slot }
	knowsStream := slices.ContainsFunc(a.tapes, isStream)
	trusted := direct && knowsStream && asked.detail&askedExactly != 0
	var byVoice, bySequence match
	for _, t := range a.tapes {
		if t.talker != talker || t.slot != slot || knowsStream && !isStream(t) {
			continue
		}
		if asked.detail&askedStart != 0 {
			bySequence.add(t, t.first)
			continue
		}
		for i := range t.bursts {
			if b := &t.bursts[i]; b.end != 0 && b.mark == asked.mark() {
				byVoice.add(t, b.end-1)
				if b.sequence == asked.count {
					bySequence.add(t, b.end-1)
				}
			}
		}
	}
	switch {
	case byVoice.count == 1 && asked.detail&askedSteady == 0:
		return byVoice.answer(asked), true
	case bySequence.count == 1 && trusted:
		return bySequence.answer(asked), true
	}
	return block{kind: blockDoubt, extra: asked.extra}, direct || byVoice.count > 0
}

type match struct {
	count int
	tape  *tape
	at    position
}

func (m *match) add(t *tape, at position) { *m = match{m.count + 1, t, at} }

func (m *match) answer(asked block) block {
	return block{
		kind: blockPlace, call: m.tape.tag, number: uint16(m.at), count: uint8(min(m.at-m.tape.first, 0xFF)),
		detail: uint8(m.at % superframe), extra: asked.extra,
	}
}
