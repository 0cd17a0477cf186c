package lmrtest

import (
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

// Call is a call as a Recorder heard it.
type Call struct {
	bridge.CallInfo // as it was at the last frame
	Started         time.Time
	Data            []byte // the frames, end to end
	Ended           bool
}

// A Recorder is a sink that keeps what it hears.
type Recorder struct {
	format codec.Format
	mu     sync.Mutex
	calls  []Call
}

// Calls returns what has been heard so far.
func (r *Recorder) Calls() []Call {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.calls)
}

// Data returns the frames of all calls, end to end.
func (r *Recorder) Data() (data []byte) {
	for _, call := range r.Calls() {
		data = append(data, call.Data...)
	}
	return data
}

func (r *Recorder) Output() bridge.Output {
	return bridge.Output{Format: r.format, Frames: 1, Encrypted: true}
}

func (r *Recorder) Start(call *bridge.CallInfo, now time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calls = append(r.calls, Call{CallInfo: *call, Started: now})
	return true
}

func (r *Recorder) Voice(burst *bridge.Burst, _ time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	call := &r.calls[len(r.calls)-1]
	call.CallInfo, call.Data = *burst.Call, append(call.Data, burst.Data...)
}

func (r *Recorder) End(bool, time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calls[len(r.calls)-1].Ended = true
	return true
}
