package client

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/mcpt"
	"github.com/roipd/roipd/codec"
)

// A Microphone gives frames until it returns io.EOF. It may give them faster than real time, as a file does.
type Microphone interface {
	Read(frame *codec.Samples) error
}

// ErrUnconfirmed means that a call was sent whole, but that nobody said that it had arrived.
var ErrUnconfirmed = errors.New("no rack confirmed the call")

// Talk sends one call in real time, after any other of this client. It returns when the rack has all of it, or has
// had the time to ask for what it missed. When ctx is done it releases the call at once. A call that the rack
// does not let through ends with [ErrDenied] or [ErrRevoked]. Set call.Broadcast for an announcement.
func (c *Client) Talk(ctx context.Context, call bridge.CallInfo, microphone Microphone) error {
	if c.options.Rack == "" {
		return errors.New("the client has no rack to talk to")
	}
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if !waitFor(ctx, func() bool { return c.rack().IsValid() }, c.options.Limit) {
		return errors.Join(ctx.Err(), errors.New("cannot find the address of "+c.options.Rack))
	}
	out := &gate{Sink: c.endpoint.Sink()}
	out.isOpen.Store(!c.options.Floor)
	mouth := c.spoken.Join(bridge.MemberOptions{})
	wire := c.spoken.Join(bridge.MemberOptions{NoCatchUp: !c.options.Floor || c.options.Exact, LateStart: noTimeLimit})
	wire.Listen(out, time.Now())
	talk := mouth.Talk(call, bridge.TalkOptions{Format: codec.L16, Timeout: noTimeLimit}, time.Now())
	b := &bid{Client: c, call: call, answers: make(chan *mcpt.Message, maxAnswers), onGrant: func() {
		out.isOpen.Store(true)
		talk.Update(call, time.Now()) // so that the group tries the gate now, and not at the next frame
	}}
	c.bid.Store(b)
	defer c.bid.Store(nil)

	going, stop := context.WithCancel(ctx)
	defer stop()
	setback := make(chan error, 1)
	go func() {
		follow := b.heed
		if c.options.Floor {
			follow = b.ask
		}
		setback <- follow(going)
		stop()
	}()
	err := b.deliver(going, talk, microphone)
	stop()
	err = cmp.Or(<-setback, err)
	wire.Leave(time.Now())
	if mouth.Leave(time.Now()); c.options.Floor {
		b.release()
	}
	return err
}

func (b *bid) deliver(ctx context.Context, talk *bridge.Talk, microphone Microphone) error {
	frames, err := speak(ctx, talk, microphone)
	if talk.End(time.Now()); err != nil || frames == 0 {
		return err
	}
	// The bid ends a wait for the floor that is in vain.
	waitFor(ctx, func() bool { return !b.spoken.Stats().Playing }, noTimeLimit)
	isConfirmed := b.options.NoRepair || waitFor(ctx, b.endpoint.Delivered, b.options.Limit)
	waitFor(ctx, func() bool { return !b.inDoubt.Load() }, 2*denialPatience)
	if !isConfirmed && ctx.Err() == nil {
		return ErrUnconfirmed
	}
	return ctx.Err()
}

// waitFor reports whether done came true within the limit.
func waitFor(ctx context.Context, done func() bool, limit time.Duration) bool {
	clock := time.NewTicker(codec.FrameDuration)
	defer clock.Stop()
	for end := time.Now().Add(limit); !done(); {
		select {
		case <-ctx.Done():
			return false
		case now := <-clock.C:
			if now.After(end) {
				return false
			}
		}
	}
	return true
}

func speak(ctx context.Context, talk *bridge.Talk, microphone Microphone) (frames bridge.FrameNumber, err error) {
	var samples codec.Samples
	frame := make([]byte, 0, codec.L16.FrameSize())
	timer := time.NewTimer(0)
	defer timer.Stop()
	var start time.Time
	for ; ; frames++ {
		if err := microphone.Read(&samples); errors.Is(err, io.EOF) {
			return frames, nil
		} else if err != nil {
			return frames, err
		}
		if frames == 0 {
			start = time.Now()
		}
		timer.Reset(time.Until(start.Add(time.Duration(frames) * codec.FrameDuration)))
		select {
		case <-ctx.Done():
			return frames, ctx.Err()
		case <-timer.C:
		}
		talk.Put(frames, codec.Compress(frame, codec.L16, &samples), time.Now())
	}
}
