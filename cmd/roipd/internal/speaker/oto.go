//go:build darwin || windows || (linux && oto)

package speaker

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/ebitengine/oto/v3"

	"github.com/roipd/roipd/codec"
)

const (
	frameBytes = 2 * codec.FrameSamples
	// The player pulls in gulps, so play starts only when this much is queued.
	cushion   = 4 * frameBytes
	maxQueued = 50 * frameBytes
	// playOut is the time that the cushion and the device's own buffer take to empty.
	playOut = 250 * time.Millisecond
)

type otoSpeaker struct {
	player *oto.Player

	mu      sync.Mutex
	queue   []byte
	flowing bool
	waited  int // bytes of silence given while the queue was short of the cushion
}

// Open opens the default device, which is the only one that oto can use.
func Open(device string) (Speaker, error) {
	if device != "" {
		return nil, errors.New("this build plays on the default sound device only; leave out --device")
	}
	context, ready, err := oto.NewContext(&oto.NewContextOptions{
		SampleRate: codec.SampleRate, ChannelCount: 1, Format: oto.FormatSignedInt16LE, BufferSize: 3 * codec.FrameDuration,
	})
	if err == nil {
		<-ready
		err = context.Err()
	}
	if err != nil {
		return nil, fmt.Errorf("no sound: %w; record with --out", err)
	}
	s := &otoSpeaker{}
	s.player = context.NewPlayer(s)
	s.player.SetBufferSize(cushion)
	s.player.Play()
	return s, nil
}

// Read gives the player what is queued, and silence when nothing is.
func (s *otoSpeaker) Read(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p = p[:min(len(p), frameBytes)&^1]
	s.flowing = len(s.queue) > 0 && (s.flowing || len(s.queue) >= cushion || s.waited >= cushion)
	if !s.flowing {
		clear(p)
		if len(s.queue) > 0 {
			s.waited += len(p)
		}
		return len(p), nil
	}
	n := copy(p, s.queue)
	s.queue, s.waited = s.queue[n:], 0
	return n, nil
}

func (s *otoSpeaker) Play(frame *codec.Samples) error {
	s.mu.Lock()
	s.queue = s.queue[max(len(s.queue)-maxQueued, 0):]
	for _, sample := range frame {
		s.queue = binary.LittleEndian.AppendUint16(s.queue, uint16(sample))
	}
	s.mu.Unlock()
	return s.player.Err()
}

func (s *otoSpeaker) Close() {
	time.Sleep(playOut)
	s.player.Pause()
}
