package fne

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/later"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
	"github.com/roipd/roipd/lmr/internal/peers"
)

const (
	// timeout is that of dvmbridge.
	timeout = 1500 * time.Millisecond
	// jitter is added to the length of a message to give the time that a missing one is waited for.
	jitter = 40 * time.Millisecond
	// pause is longer than the time between any two messages of a call that is going well.
	pause = 300 * time.Millisecond
	// swapTime is how far apart two messages can be and still be swapped by the FNE's workers.
	swapTime = 40 * time.Millisecond
	// stragglers is how many of its last messages may follow a call's terminator.
	stragglers = 4
)

// A call is a P25 or analog call that is being received, or has just ended.
type call struct {
	talk    *bridge.Talk
	address lmr.Address
	told    bridge.CallInfo
	counter counter
	server  *peers.Peer // nil in a capture
	flow    peers.Flow
	newest  bridge.FrameNumber // the first frame of the newest message
	control p25Control
	ended   time.Time // when its terminator came
	ending  later.End
	// earlier is a call to the same address that had no terminator when this one began.
	earlier *call
}

func newCall(member *bridge.Member, e *envelope, t *traffic, now time.Time) *call {
	c := &call{address: t.address, told: bridge.CallInfo{Source: t.source, Destination: t.address.TalkGroup}}
	// Numbers start high enough for latecomers, and in P25 keep their place in the superframe.
	c.newest = remembered*p25ldu.Superframe + bridge.FrameNumber(t.ldu) - t.frames
	options := bridge.TalkOptions{
		Format: t.address.Format, Sender: uint64(e.origin), Peer: uint32(e.origin), Timeout: timeout,
		Patience: time.Duration(t.frames)*codec.FrameDuration + jitter,
	}
	if t.address.Format == codec.IMBE {
		options.Superframe = p25ldu.Superframe
	}
	c.talk = member.Talk(c.told, options, now)
	if isSecond(e, t) {
		c.talk.Expect(c.newest)
	}
	return c
}

// isSecond reports whether a message is the second of its call's voice, and so may have overtaken the first.
func isSecond(e *envelope, t *traffic) bool {
	if t.address.Format == codec.PCMU {
		return e.sequence == 1 && t.message[flagsOffset]&analogStages == analogMiddle
	}
	return t.ldu != 0 && e.sequence <= 2
}

// mayHaveOvertaken reports whether the call's last voice may yet follow its terminator. In P25 that has no number,
// and is sent on the heels of the last LDU. An analog one has the number that the next voice would have had.
func (c *call) mayHaveOvertaken(terminator *traffic) bool {
	return c.address.Format == codec.IMBE || terminator.message[counterOffset] == byte(c.counter.newest+2)
}

// supersede ends the earlier call once it has fallen silent, which is how a switch-over looks from here.
func (c *call) supersede(now time.Time) {
	if c.earlier != nil && now.Sub(c.earlier.counter.heard) >= pause {
		c.earlier.talk.End(now)
		c.earlier = nil
	}
}

// continues reports whether a message of the same stream belongs to this call. Some peers use one stream ID for
// every call, so the IDs, the sequence and the clock must agree that it does.
func (c *call) continues(e *envelope, t *traffic, now time.Time) bool {
	step, fit := c.counter.judge(e, t.frames, now)
	sameIDs := t.address == c.address && (t.source == c.told.Source || t.source == 0 || c.told.Source == 0)
	paused := now.Sub(c.counter.heard) >= pause
	recent := fit != strange && step > -stragglers
	switch since := now.Sub(c.ended); {
	case !c.ended.IsZero() && step <= 0:
		return sameIDs && recent && since < pause
	case !c.ended.IsZero():
		return sameIDs && recent && step <= stragglers && since < swapTime
	case c.talk.Ended():
		return false
	case sameIDs:
		return !paused || recent
	}
	return !paused && fit != strange
}

func (c *call) put(e *envelope, t *traffic, now time.Time) *drop.Cause {
	step, fit := c.counter.judge(e, t.frames, now)
	if fit == repeated || c.talk.Ended() && !c.ended.IsZero() {
		return errStale
	}
	c.counter.note(e, step, now)
	n := c.newest + bridge.FrameNumber(step)*t.frames
	info := c.told
	if info.Source == 0 {
		info.Source = t.source
	}
	var frames []byte
	var quality bridge.Quality
	if t.address.Format == codec.IMBE {
		// The kind of LDU outranks the sequence, in which other messages may have taken a number.
		switch {
		case p25ldu.PositionAt(n) == t.ldu:
		case step > 1:
			n -= t.frames
		default:
			n += t.frames
		}
		var ldu [p25ldu.Frames * p25ldu.VoiceSize]byte
		frames = c.control.read(ldu[:0], n, t)
		quality.RSSI = -int16(t.message[strengthOffset])
		info.Emergency, info.Encrypted = c.control.emergency.Value, c.control.encrypted.Value || c.control.algorithm.Value
		c.control.cipher.Describe(&info)
	} else {
		frames = t.message[analogVoice:][:codec.FrameSamples]
	}
	if info != c.told {
		c.told = info
		c.talk.Update(info, now)
	}
	c.newest = max(c.newest, n)
	c.flow.Take(c.server, n, t.frames, 1, now)
	c.server.Rate(quality)
	c.talk.PutWithQuality(n, frames, quality, now)
	return nil
}

func (c *call) end(now time.Time) {
	c.talk.End(now)
	c.ended = now
}
