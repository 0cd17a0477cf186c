package unit

import (
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

const (
	// hearingTimeout ends a call of which nothing more comes. Heartbeats find a dead path long before.
	hearingTimeout = 5 * time.Second
	// What a radio hears is kept for so many frames, for when the data path turns out to have been dead meanwhile.
	keptFrames = 150
	// inFlight is how far a radio may be ahead of a data path, whose last packets die with it.
	inFlight = 300 * time.Millisecond
)

// hearing is one call on its way to the speaker. Those of one talk group take turns, whatever they come by.
type hearing struct {
	ear    *bridge.Member // nil between calls
	number uint8
	format codec.Format
	info   bridge.CallInfo
	talk   *bridge.Talk
	next   bridge.FrameNumber
	// reached is how far a call from a rack has come, for another rack to go on from.
	reached bridge.Position
}

func (h *hearing) describe(ear *bridge.Member, number uint8, format codec.Format, info bridge.CallInfo, now time.Time) {
	if h.ear != ear || h.number != number {
		h.end(now)
	} else if h.talk != nil && h.info != info {
		h.talk.Update(info, now)
	}
	h.ear, h.number, h.format, h.info = ear, number, format, info
}

func (h *hearing) put(u *Unit, frames []byte, count int, now time.Time) {
	if h.talk == nil || !h.talk.Put(h.next, frames, now) {
		u.turns++
		h.talk = h.ear.Talk(h.info, bridge.TalkOptions{Format: h.format, Turn: u.turns, Timeout: hearingTimeout}, now)
		h.talk.Put(h.next, frames, now)
	}
	h.next += bridge.FrameNumber(count)
	h.reached.Frame += bridge.FrameNumber(count)
}

func (h *hearing) isOn() bool { return h.talk != nil && !h.talk.Ended() }

func (h *hearing) end(now time.Time) {
	if h.talk != nil {
		h.talk.End(now)
	}
	*h = hearing{}
}

// A radio is one of the unit's own. It is always listened to, and is heard only while it carries the unit's voice.
type radio struct {
	channels []*channel
	sounds   chan sound
	radioState
	standing
	kept  [keptFrames]sound
	count int
}

// A channel is a radio's talk group. Its air has two members: the radio, and the unit.
type channel struct {
	id           bridge.GroupID
	air          *bridge.Group
	radio, mouth *bridge.Member
	sounds       chan<- sound
	state        *radioState
	sendings     sendings
	hearing
}

// sound is a frame that a radio has heard, or the end of a call.
type sound struct {
	channel        *channel
	at             time.Time
	isFirst, isEnd bool
	info           bridge.CallInfo
	frame          [2 * codec.FrameSamples]byte
}

func (u *Unit) newRadio(described Radio) *radio {
	r := &radio{sounds: make(chan sound, keptFrames)}
	for _, d := range described.Channels {
		if u.ears[d.TalkGroup] == nil || d.TalkGroup == 0 {
			continue
		}
		c := &channel{id: d.TalkGroup, sounds: r.sounds, state: &r.radioState}
		c.air = newGroup(1, &c.sendings) // a talker waits for a busy channel
		c.radio = c.air.Join(bridge.MemberOptions{Name: described.System, HalfDuplex: true, NoCatchUp: true, LateStart: hearingTimeout})
		c.mouth = c.air.Join(bridge.MemberOptions{NoCatchUp: true})
		c.mouth.Listen(&receiver{channel: c}, time.Now())
		r.channels = append(r.channels, c)
	}
	u.running.Go(func() {
		for {
			select {
			case <-u.life.Done():
				return
			case s := <-r.sounds:
				u.do(func(now time.Time) { r.hear(u, &s, now) })
			}
		}
	})
	return r
}

// RadioMember is where the module of one of Options.Radios puts what it hears on a talk group's channel, and
// listens for what it is to transmit there. It is nil if the radio has no such channel.
func (u *Unit) RadioMember(radio int, id bridge.GroupID) *bridge.Member {
	if c := u.radios[radio].channel(id); c != nil {
		return c.radio
	}
	return nil
}

func (r *radio) health(u *Unit, now time.Time) health { return r.judge(u, r.works(), now) }

func (r *radio) channel(id bridge.GroupID) *channel {
	if i := slices.IndexFunc(r.channels, func(c *channel) bool { return c.id == id }); i >= 0 {
		return r.channels[i]
	}
	return nil
}

func (r *radio) isHearing() bool {
	return slices.ContainsFunc(r.channels, func(c *channel) bool { return c.isOn() })
}

func (r *radio) hear(u *Unit, s *sound, now time.Time) {
	if s.info.Source == u.options.ID {
		return // the unit's own call, which a leg sends for others
	}
	r.kept[r.count%keptFrames], r.count = *s, r.count+1
	if u.voiceRadio() == r {
		s.play(u, now)
	} else if s.isFirst {
		u.hurry(now) // the rack may have brought its leg up because it has lost us
	}
}

func (s *sound) play(u *Unit, now time.Time) {
	c := s.channel
	if s.isEnd || s.isFirst {
		c.end(now)
	}
	if s.info.Destination = c.id; !s.isEnd {
		c.describe(u.ears[c.id], 0, codec.L16, s.info, now)
		c.put(u, s.frame[:], 1, now)
	}
}

// replay plays what the radio has heard since data last worked. It may be called on nil, as may mute.
func (r *radio) replay(u *Unit, since, now time.Time) {
	if r == nil {
		return
	}
	since = latest(since, now.Add(-keptFrames*codec.FrameDuration))
	for n := max(r.count-keptFrames, 0); n < r.count; n++ {
		if s := &r.kept[n%keptFrames]; !s.at.Before(since) {
			s.play(u, now)
		}
	}
}

func (r *radio) mute(now time.Time) {
	if r != nil {
		for _, c := range r.channels {
			c.end(now)
		}
	}
}

// receiver hands a channel's calls to the unit, which a sink may not call.
type receiver struct {
	channel *channel
	isFirst bool
}

func (*receiver) Output() bridge.Output { return bridge.Output{Format: codec.L16, Frames: 1} }

func (r *receiver) Start(*bridge.CallInfo, time.Time) bool {
	r.isFirst = true
	return true
}

func (r *receiver) Voice(burst *bridge.Burst, now time.Time) {
	s := sound{channel: r.channel, at: now, isFirst: r.isFirst, info: *burst.Call}
	copy(s.frame[:], burst.Data)
	r.offer(s)
}

func (r *receiver) End(_ bool, now time.Time) bool {
	r.offer(sound{channel: r.channel, at: now, isEnd: true})
	return true
}

func (r *receiver) offer(s sound) {
	select {
	case r.channel.sounds <- s:
		r.isFirst = false
	default:
	}
}
