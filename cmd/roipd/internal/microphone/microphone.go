// Package microphone records a call from an ALSA device.
package microphone

import (
	"context"
	"io"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/fourwire/sound"
)

// buffer rides out a late reader.
const buffer = 200 * time.Millisecond

// A Microphone gives frames until PTT is released.
type Microphone struct {
	// Frames counts the frames read.
	Frames int

	held   context.Context
	limit  time.Duration
	stream sound.Stream
}

// Open opens the named device, or the default one. The call lasts until held is done, and for no longer than
// limit unless that is zero.
func Open(held context.Context, device string, limit time.Duration) (*Microphone, error) {
	stream, err := sound.Open(sound.Config{Device: device, Capture: true, Buffer: buffer})
	if err != nil {
		return nil, err
	}
	return &Microphone{held: held, limit: limit, stream: stream}, nil
}

// Read waits for the next frame, or returns io.EOF at the end of the call.
func (m *Microphone) Read(frame *codec.Samples) error {
	select {
	case <-m.held.Done():
		return io.EOF
	default:
	}
	if m.limit > 0 && time.Duration(m.Frames)*codec.FrameDuration >= m.limit {
		return io.EOF
	}
	if err := m.stream.Transfer(frame[:]); err != nil {
		return err
	}
	m.Frames++
	return nil
}

func (m *Microphone) Close() { m.stream.Close() }
