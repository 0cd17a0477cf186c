package bridge

import (
	"slices"
	"time"

	"github.com/roipd/roipd/codec"
)

const (
	// voxLookBack frames before the first speech go with it.
	voxLookBack = 3
	forEver     = 1000 * 24 * time.Hour
)

// Vox returns a stand-in for the member, for one sender that sends all the time. Its talks are put in order as
// usual, and the member then talks while there is speech in them, and for hang after.
func (m *Member) Vox(options TalkOptions, hang time.Duration) *Member {
	g := m.group
	g.mu.Lock()
	settings := Settings{TimeLimit: forEver, History: g.settings.History}
	g.mu.Unlock()
	inner := NewGroup(GroupOptions{Settings: settings, Codecs: g.codecs, NewAlarm: g.newAlarm})
	v := &vox{member: m, hang: max(framesIn(hang)-hangover, 0), meter: g.codecs.Meter(options.Format)}
	v.options = TalkOptions{Format: options.Format, Sender: options.Sender, Timeout: max(options.Timeout, options.Patience), Told: options.Told}
	inner.Join(MemberOptions{}).Listen(v, time.Time{})
	return inner.Join(MemberOptions{})
}

// vox is the one sink that calls a group. Its own group is private, so their locks are always taken in one order.
type vox struct {
	member  *Member
	options TalkOptions
	hang    FrameNumber
	meter   codec.Meter
	gate    speechGate

	talk        *Talk
	info        CallInfo
	next, quiet FrameNumber
	before      [voxLookBack][]byte
}

func (v *vox) Output() Output                  { return Output{Format: v.options.Format} }
func (v *vox) Start(*CallInfo, time.Time) bool { return true }

func (v *vox) Voice(burst *Burst, now time.Time) {
	if v.quiet++; v.meter == nil || v.gate.pass(v.meter.Measure(burst.Data).Level) > 0 {
		v.quiet = 0
	}
	if v.talk == nil && v.quiet == 0 {
		v.talk, v.info, v.next = v.member.Talk(*burst.Call, v.options, now), *burst.Call, 0
		for i, frame := range v.before {
			if v.before[i] = frame[:0]; len(frame) > 0 {
				v.put(frame, now)
			}
		}
	}
	if v.talk != nil && v.quiet > v.hang {
		v.End(false, now)
	}
	if v.talk == nil {
		oldest := v.before[0]
		copy(v.before[:], v.before[1:])
		v.before[voxLookBack-1] = append(slices.Grow(oldest[:0], len(burst.Data)), burst.Data...)
		return
	}
	if v.info != *burst.Call {
		v.info = *burst.Call
		v.talk.Update(v.info, now)
	}
	v.put(burst.Data, now)
}

func (v *vox) put(frame []byte, now time.Time) {
	if v.talk != nil && len(frame) > 0 && !v.talk.Put(v.next, frame, now) {
		v.talk = nil
	}
	v.next++
}

func (v *vox) End(_ bool, now time.Time) bool {
	if v.talk != nil {
		v.talk.End(now)
		v.talk = nil
	}
	return true
}
