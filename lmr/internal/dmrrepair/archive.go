package dmrrepair

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

const (
	// archiveDepth is how many bursts of a call are kept: 15 s, which is more than the longest repair limit.
	archiveDepth = 256
	archiveLife  = archiveDepth * dmr.BurstInterval
	// maxArchived bounds the calls that a link keeps.
	maxArchived = 64
)

// An archive keeps the group calls that a link has sent lately. They can differ from the group's history, by
// conversion, filler or catching up, and a repair must be the very burst that was missed. Its lock is taken
// under a group's.
type archive struct {
	mu    sync.Mutex
	calls []*sentCall // oldest first
	alarm bridge.Alarm
}

// A sentCall is the last bursts of one stream.
type sentCall struct {
	tag    callTag
	stream dmrstream.StreamID
	talker dmr.ID
	slot   lmr.Slot
	member *bridge.Member

	covered    bool
	first, end dmrstream.Position
	ended      time.Time
	bursts     [archiveDepth]sentBurst
}

type sentBurst struct {
	end      dmrstream.Position // one past its position, so that zero is none
	sent     time.Time
	mark     mark
	sequence uint8
	frames   dmr.Frames
}

// A Recorder puts the streams of one sender into the archive, one after another. The zero Recorder keeps nothing.
type Recorder struct {
	archive *archive
	member  *bridge.Member
	call    *sentCall
}

// Keep takes a voice burst that has been sent. covered means that the group's repair policy covers the call.
func (r *Recorder) Keep(p *dmrstream.Packet, at dmrstream.Position, covered bool, now time.Time) {
	a := r.archive
	if a == nil {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if r.call == nil {
		r.call = &sentCall{tag: a.newTag(), stream: p.Stream, talker: p.Source, slot: p.Slot, member: r.member, first: at}
		if len(a.calls) == maxArchived {
			oldest := max(slices.IndexFunc(a.calls, func(t *sentCall) bool { return !t.ended.IsZero() }), 0)
			a.calls = slices.Delete(a.calls, oldest, oldest+1)
		}
		a.calls = append(a.calls, r.call)
	}
	frames := p.Burst.Frames()
	r.call.bursts[at%archiveDepth] = sentBurst{at + 1, now, markOf(&frames, p.Kind.Letter()), p.Sequence, frames}
	r.call.end, r.call.covered = at+1, covered
}

// Stop notes that the stream has ended.
func (r *Recorder) Stop(now time.Time) {
	if r.call == nil {
		return
	}
	r.archive.mu.Lock()
	r.call.ended, r.call = now, nil
	r.archive.mu.Unlock()
	r.archive.forget(now)
}

func (a *archive) newTag() callTag {
	for {
		tag := callTag(rand.Uint32())
		if !slices.ContainsFunc(a.calls, func(t *sentCall) bool { return t.tag == tag }) {
			return tag
		}
	}
}

// forget lets old calls go, so that an idle link holds no voice.
func (a *archive) forget(now time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	var soonest time.Time
	a.calls = slices.DeleteFunc(a.calls, func(t *sentCall) bool {
		if t.ended.IsZero() {
			return false
		}
		expiry := t.ended.Add(archiveLife)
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
func (a *archive) find(tag callTag, talker dmr.ID, slot lmr.Slot) *sentCall {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, t := range a.calls {
		if t.tag == tag && t.talker == talker && t.slot == slot {
			return t
		}
	}
	return nil
}

// held returns nil for a burst that was not sent, or is gone. The archive's lock must be held.
func (t *sentCall) held(at dmrstream.Position) *sentBurst {
	if at >= 0 && t.bursts[at%archiveDepth].end == at+1 {
		return &t.bursts[at%archiveDepth]
	}
	return nil
}

// locate answers a blockLocate. The voice decides. Where it fits several bursts, the stream ID and the sequence
// byte may, but only on a direct link: a server in between can have changed both. isOurs is false if the
// question may be for another rack behind that server.
func (a *archive) locate(asked block, talker dmr.ID, slot lmr.Slot, direct bool) (_ block, isOurs bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	isStream := func(t *sentCall) bool { return callTag(t.stream) == asked.call && t.talker == talker && t.slot == slot }
	knowsStream := slices.ContainsFunc(a.calls, isStream)
	trusted := direct && knowsStream && asked.detail&askedExactly != 0
	var byVoice, bySequence match
	for _, t := range a.calls {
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
	call  *sentCall
	at    dmrstream.Position
}

func (m *match) add(t *sentCall, at dmrstream.Position) { *m = match{m.count + 1, t, at} }

func (m *match) answer(asked block) block {
	return block{
		kind: blockPlace, call: m.call.tag, number: uint16(m.at), count: uint8(min(m.at-m.call.first, 0xFF)),
		detail: uint8(m.at % dmrstream.Superframe), extra: asked.extra,
	}
}
