package demo

import (
	"context"
	"errors"
	"math"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/client"
	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/codec"
)

// patience is how long a listener is given, after the talker has finished, to have heard the call.
const patience = 8 * time.Second

// An ear keeps what one listener hears.
type ear struct {
	mu      sync.Mutex
	call    bridge.CallInfo
	frames  []codec.Samples
	talking bool
	ended   chan struct{}

	lastFrame time.Time
	pause     time.Duration
}

func newEar() *ear { return &ear{ended: make(chan struct{}, 1)} }

// follow listens through a client.
func (e *ear) follow(events <-chan client.Event) {
	for event := range events {
		e.hear(&event)
	}
}

func (e *ear) hear(event *client.Event) {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch e.talking = event.Kind != client.End; event.Kind {
	case client.Voice:
		e.call, e.frames = event.Call, append(e.frames, event.Samples)
		if len(e.frames) > 1 {
			e.pause = max(e.pause, time.Since(e.lastFrame))
		}
		e.lastFrame = time.Now()
	case client.End:
		select {
		case e.ended <- struct{}{}:
		default:
		}
	}
}

func (e *ear) longestPause() time.Duration {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.pause
}

// An ear is also the sink behind the simulated repeater.

func (*ear) Output() bridge.Output { return bridge.Output{Format: codec.L16, Frames: 1} }

func (e *ear) Start(*bridge.CallInfo, time.Time) bool {
	e.hear(&client.Event{Kind: client.Start})
	return true
}

func (e *ear) Voice(burst *bridge.Burst, _ time.Time) {
	event := client.Event{Kind: client.Voice, Call: *burst.Call}
	codec.Expand(&event.Samples, codec.L16, burst.Data)
	e.hear(&event)
}

func (e *ear) End(bool, time.Time) bool {
	e.hear(&client.Event{Kind: client.End})
	return true
}

// take waits for the end of a call, and returns all that was heard since it was last called.
func (e *ear) take(ctx context.Context) (bridge.CallInfo, []codec.Samples, error) {
	for giveUp := time.After(patience); ; {
		select {
		case <-ctx.Done():
			return bridge.CallInfo{}, nil, ctx.Err()
		case <-giveUp:
			return bridge.CallInfo{}, nil, errors.New("the call did not arrive")
		case <-e.ended:
		}
		e.mu.Lock()
		call, frames, talking := e.call, e.frames, e.talking
		if !talking {
			e.frames = nil
		}
		e.mu.Unlock()
		if !talking {
			return call, frames, nil
		}
	}
}

func energy(frames []codec.Samples) (sum float64) {
	for i := range frames {
		for _, sample := range frames[i] {
			sum += float64(sample) * float64(sample)
		}
	}
	return sum
}

// levelChange compares the energy of two recordings, in dB.
func levelChange(said, heard []codec.Samples) float64 {
	return math.Round(100*math.Log10((energy(heard)+1)/energy(said))) / 10
}

func save(path string, frames []codec.Samples) error {
	file, err := files.CreateVoice(path, codec.L16)
	if err != nil {
		return err
	}
	defer file.Discard()
	for i := range frames {
		file.AddSamples(&frames[i])
	}
	return file.Save()
}
