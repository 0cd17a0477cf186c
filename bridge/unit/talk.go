package unit

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
)

const (
	// What is said is kept for heldFrames, to go out again by another way, and waits for one as long.
	heldFrames = 500
	holdTime   = heldFrames * codec.FrameDuration
	// A radio that fails is taken to have lost so many frames besides those that it had not been given.
	radioLoss = 15
	// maxHandOver bounds the wait for voice that is still on its way by the data path which a talk has left.
	maxHandOver = time.Second
)

// Talk says one call to a talk group, in real time, after any other of this unit. It returns when the rack has
// all of it, or the radio has sent it. When ctx is done it releases the call at once.
func (u *Unit) Talk(ctx context.Context, id bridge.GroupID, microphone Microphone) error {
	if id == 0 || u.ears[id] == nil {
		return errNoSuchGroup
	}
	return u.press(ctx, wire.Call{TalkGroup: id}, microphone)
}

// Announce is Talk as an announcement. By data it needs that right. By radio it is a broadcast call, which the leg's
// may_announce decides on.
func (u *Unit) Announce(ctx context.Context, id bridge.GroupID, microphone Microphone) error {
	if id == 0 || u.ears[id] == nil {
		return errNoSuchGroup
	}
	return u.press(ctx, wire.Call{TalkGroup: id, Announcement: true}, microphone)
}

// Call is Talk to one other unit. It needs a data path at both ends.
func (u *Unit) Call(ctx context.Context, id bridge.RadioID, microphone Microphone) error {
	return u.press(ctx, wire.Call{Unit: id}, microphone)
}

func (u *Unit) press(ctx context.Context, call wire.Call, microphone Microphone) error {
	select {
	case u.turn <- struct{}{}:
		defer func() { <-u.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	call.Format = u.options.Format
	return u.say(ctx, &speech{call: call}, &u.talk, microphone)
}

// say has the speech in its slot for as long as it lasts.
func (u *Unit) say(ctx context.Context, t *speech, slot **speech, microphone Microphone) error {
	t.unit, t.frames, t.done = u, make([]codec.Samples, heldFrames), make(chan error, 1)
	u.do(func(now time.Time) {
		*slot, t.carriedAt = t, now
		u.hurry(now)
	})
	defer u.do(func(now time.Time) {
		if t.leave(now); *slot == t {
			*slot = nil
		}
	})
	var start time.Time
	timer := time.NewTimer(noTimeLimit)
	defer timer.Stop()
	for n, samples, isReleased := 0, new(codec.Samples), false; ; n++ {
		if !isReleased {
			err := microphone.Read(samples)
			if isReleased = errors.Is(err, io.EOF); err != nil && !isReleased {
				return err
			} else if n == 0 {
				start = time.Now()
			}
			timer.Reset(time.Until(start.Add(time.Duration(n) * codec.FrameDuration)))
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-u.life.Done():
			return ErrClosed
		case err := <-t.done:
			return err
		case <-timer.C:
		}
		u.do(func(now time.Time) {
			if u.hurry(now); !isReleased {
				t.frames[t.said%heldFrames], t.said = *samples, t.said+1
			}
			t.isReleased = isReleased
		})
	}
}

// speech is one press of PTT, or an open microphone. When its way changes, it goes on from the first frame that
// is not known to have arrived.
type speech struct {
	unit *Unit
	call wire.Call
	// only, if set, is the one service that may carry it.
	only *service
	done chan error

	frames     []codec.Samples // a ring
	said, sent int
	isReleased bool
	isOver     bool
	carriedAt  time.Time // when it last had a way
	// left is the line that it has left for a radio at leftAt, while that still worked.
	left   *wire.Line
	leftAt time.Time
	way
}

// way is how a speech is going out, by a line or on a channel.
type way struct {
	first   int // the frame that it started with
	isEnded bool

	service   *service
	line      *wire.Line
	converter codec.Converter
	packet    []byte
	packed    int

	channel *channel
	onAir   *bridge.Talk
	put     bridge.FrameNumber
	// sentAt is when the radio had finished with a talk of which it did not send all.
	sentAt time.Time
	// standing is set under the air's lock.
	standing *atomic.Uint32
}

// isOn may be called on nil.
func (t *speech) isOn(s *service) bool { return t != nil && t.service == s }

func (t *speech) finish(err error) {
	if !t.isOver {
		t.isOver = true
		t.done <- err
	}
}

// wanted returns the way that the speech should take, and whether that works now.
func (t *speech) wanted() (s *service, c *channel, works bool) {
	u := t.unit
	switch s = u.voiceService(); {
	case t.only != nil:
		s = t.only
	case t.call.TalkGroup == 0:
		s = u.dataService()
	case s == nil:
		c = u.voiceRadio().channel(t.call.TalkGroup)
		return nil, c, c != nil
	}
	return s, nil, s.isRegistered && s.path != NoPath
}

// carry sends what it can. It may be called on nil.
func (t *speech) carry(now time.Time) {
	if t == nil || t.isOver {
		return
	}
	u := t.unit
	s, c, works := t.wanted()
	if t.service != nil && (t.service != s || t.line != s.line) || t.channel != nil && t.channel != c {
		t.leave(now)
	}
	if works {
		t.carriedAt = now
	}
	switch isIdle := t.service == nil && t.channel == nil; {
	case isIdle && t.isReleased && t.sent == t.said:
		t.finish(nil)
	case !works && (u.voiceService() == nil && u.state.Path == NoPath || s == nil || u.isDue(t.carriedAt.Add(holdTime), now)):
		t.finish(ErrNoService)
	case isIdle && (!works || t.said == 0):
	case c != nil:
		t.transmit(c, now)
	default:
		t.send(s, now)
	}
}

func (t *speech) send(s *service, now time.Time) {
	u := t.unit
	if t.service == nil {
		t.sent = max(t.sent, t.said-heldFrames)
		t.way = way{first: t.sent, service: s, line: s.line}
		t.converter, _ = transcode.Software{}.Convert(codec.L16, t.call.Format, 0, nil) // Open has tried it
		if t.only == nil {
			u.calls++
			t.call.Number = u.calls
		}
		t.call.Emergency = !u.emergency
	}
	if t.isEnded {
		return
	}
	if t.call.Emergency != u.emergency {
		t.call.Emergency = u.emergency
		t.line.Post(&t.call, now)
	}
	var room [2 * codec.FrameSamples]byte
	for ; t.sent < t.said; t.sent++ {
		t.pack(codec.Compress(room[:0], codec.L16, &t.frames[t.sent%heldFrames]), now)
	}
	if t.isEnded = t.isReleased; t.isEnded {
		for range t.converter.Tail() {
			t.pack(codec.L16.Silence(), now)
		}
		t.flush(now)
		t.line.Post(&wire.End{Stream: t.call.Stream}, now)
	}
}

func (t *speech) pack(frame []byte, now time.Time) {
	t.converter.Put(frame)
	converted, _ := t.converter.Get()
	if t.packet, t.packed = append(t.packet, converted...), t.packed+1; t.packed == t.unit.options.Frames {
		t.flush(now)
	}
}

// flush marks a packet with a frame no later than its first, which the encoder's delay is taken off.
func (t *speech) flush(now time.Time) {
	if t.packed > 0 {
		mark := bridge.Position{Talk: bridge.TalkID(t.call.Number), Frame: bridge.FrameNumber(min(t.sent+1, t.said) - t.packed - t.converter.Tail())}
		t.line.PostVoice(t.call.Stream, t.packet, mark, now)
		t.packet, t.packed = t.packet[:0], 0
	}
}

func (t *speech) transmit(c *channel, now time.Time) {
	u := t.unit
	info := bridge.CallInfo{Source: u.options.ID, Destination: c.id, Emergency: u.emergency, Broadcast: t.call.Announcement}
	if t.channel == nil {
		standing := new(atomic.Uint32)
		t.sent, t.call.Emergency = max(t.sent, t.said-heldFrames), u.emergency
		t.way = way{first: t.sent, channel: c, standing: standing, onAir: c.mouth.Talk(info, bridge.TalkOptions{
			Format: codec.L16, Timeout: noTimeLimit, Told: func(v bridge.Verdict, _ time.Time) { standing.Store(uint32(v.Standing)) },
		}, now)}
	} else if t.call.Emergency != u.emergency {
		t.call.Emergency = u.emergency
		t.onAir.Update(info, now)
	}
	if t.isHandingOver(now) {
		if t.put == 0 {
			t.putOnAir(codec.L16.Silence(), now) // the radio keys up meanwhile
		}
		return
	}
	for ; t.sent < t.said; t.sent++ {
		t.packet = codec.Compress(t.packet[:0], codec.L16, &t.frames[t.sent%heldFrames])
		t.putOnAir(t.packet, now)
	}
	if t.isReleased && !t.isEnded {
		t.isEnded = true
		t.onAir.End(now)
	}
	switch standing := bridge.Standing(t.standing.Load()); {
	case standing == bridge.Denied:
		t.finish(ErrBusy)
	case standing == bridge.Withdrawn:
		t.finish(ErrWithdrawn)
	case t.isEnded:
		if stats := c.air.Stats(); standing == bridge.Granted && (!stats.Playing || stats.Talking) {
			t.finishOnAir(now)
		}
		u.isDue(now.Add(codec.FrameDuration), now)
	}
}

func (t *speech) putOnAir(frame []byte, now time.Time) {
	t.onAir.Put(t.put, frame, now)
	t.put++
}

// isHandingOver reports whether voice may still be on its way by data. That would have the floor at the rack, and
// what the radio said meanwhile would be dropped there.
func (t *speech) isHandingOver(now time.Time) bool {
	if t.left == nil {
		return false
	}
	if _, isBehind := t.left.Undelivered(t.call.Stream); !isBehind || t.unit.isDue(t.leftAt.Add(maxHandOver), now) {
		t.left = nil
	}
	return t.left != nil
}

// finishOnAir gives a radio that did not send all of the talk a moment to prove dead, so that the next one takes it.
func (t *speech) finishOnAir(now time.Time) {
	switch c := t.channel; {
	case c.sendings.incomplete.Load() != uint64(t.onAir.ID()):
		c.state.doneAt = now
		t.finish(nil)
	case t.sentAt.IsZero():
		t.sentAt = now
	case now.Sub(t.sentAt) >= lossNews:
		t.finish(ErrNotSent)
	}
}

// leave ends the speech on its way, and goes back to what may not have come through.
func (t *speech) leave(now time.Time) {
	switch {
	case t.service != nil:
		switch mark, isBehind := t.line.Undelivered(t.call.Stream); {
		case isBehind && mark.Talk != bridge.TalkID(t.call.Number):
			t.sent = t.first
		case isBehind:
			t.sent = int(mark.Frame)
		case !t.isEnded:
			t.sent -= t.packed + t.converter.Tail()
		}
		if cause := t.unit.state.Cause; cause == Degraded || cause == Ordered {
			t.left, t.leftAt = t.line, now
		}
		if t.converter.Close(); !t.isEnded && t.line == t.service.line {
			t.line.Post(&wire.End{Stream: t.call.Stream}, now)
		}
	case t.channel != nil:
		t.sent -= int((t.channel.air.Stats().Backlog+t.channel.state.deadFor(now))/codec.FrameDuration) + radioLoss
		t.onAir.End(now)
	default:
		return
	}
	t.sent, t.way = max(t.sent, t.first), way{}
}
