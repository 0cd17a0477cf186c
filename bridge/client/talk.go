package client

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

// A Microphone gives frames until it returns io.EOF. It may give them faster than real time, as a file does.
type Microphone interface {
	Read(frame *codec.Samples) error
}

// ErrUnconfirmed means that a call was sent whole, but that nobody said that it had arrived.
var ErrUnconfirmed = errors.New("no rack confirmed the call")

// Talk sends one call in real time. It returns when the rack has all of it, or has had the time to ask for what
// it missed. When ctx is done it releases the call at once.
func (c *Client) Talk(ctx context.Context, call bridge.CallInfo, microphone Microphone) error {
	if c.options.Rack == "" {
		return errors.New("the client has no rack to talk to")
	}
	clock := time.NewTicker(codec.FrameDuration)
	defer clock.Stop()
	waitFor := func(done func() bool, limit time.Duration) bool {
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
	if rack := c.remotes[0]; !waitFor(func() bool { return rack.Addr().IsValid() }, c.options.Limit) {
		return errors.Join(ctx.Err(), errors.New("cannot find the address of "+rack.String()))
	}
	member := c.spoken.Join(bridge.MemberOptions{})
	defer func() { member.Leave(time.Now()) }()
	talk := member.Talk(call, bridge.TalkOptions{Format: codec.L16, Timeout: noTimeLimit}, time.Now())
	frames, err := speak(ctx, talk, microphone)
	talk.End(time.Now())
	if err != nil || frames == 0 {
		return err
	}
	waitFor(func() bool { return !c.spoken.Stats().Playing }, c.options.Limit)
	if !c.options.NoRepair && !waitFor(c.endpoint.Delivered, c.options.Limit) && ctx.Err() == nil {
		return ErrUnconfirmed
	}
	return ctx.Err()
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
