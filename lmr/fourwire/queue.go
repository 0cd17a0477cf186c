package fourwire

import (
	"sync/atomic"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
)

// Counts of frames.
const (
	queueSize = 32
	// Playing starts with cushion frames in hand, since neither the group nor the device is exactly on time.
	cushion = 3
	// A queue that holds slack more than that for a whole trimWindow was left long by a stall.
	slack, trimWindow = 2, 50
	pauseLevel        = -40 // dBFS
)

// A queue carries speech from the talk group's beat to the device's.
type queue struct {
	frames       [queueSize]codec.Samples
	first, count int
	flowing      bool

	window, least int
	surplus       int

	underruns, dropped atomic.Uint64
}

func (q *queue) isEmpty() bool { return q.count == 0 }

func (q *queue) reset() {
	q.dropped.Add(uint64(q.count))
	q.count, q.flowing, q.window, q.surplus = 0, false, 0, 0
}

func (q *queue) push(frame []byte) {
	if q.count == queueSize {
		q.drop()
	}
	codec.Expand(&q.frames[(q.first+q.count)%queueSize], codec.L16, frame)
	q.count++
}

// pop leaves the frame silent if there is nothing to play yet. With last set no more will come.
func (q *queue) pop(frame *dsp.Frame, last bool) {
	if q.flowing && q.count == 0 && !last {
		q.underruns.Add(1)
	}
	if q.flowing = q.count >= cushion || q.count > 0 && (q.flowing || last); !q.flowing {
		return
	}
	q.measure()
	for q.peek(frame); q.surplus > 0 && q.count > cushion && dsp.Level(frame[:]) < pauseLevel; q.peek(frame) {
		q.surplus--
		q.drop()
	}
	q.advance()
}

// measure finds the surplus, which is taken out of pauses. If a whole window had none, a frame goes anyway.
func (q *queue) measure() {
	if q.window == 0 || q.count < q.least {
		q.least = q.count
	}
	if q.window = (q.window + 1) % trimWindow; q.window != 0 {
		return
	}
	if q.surplus > 0 && q.least > cushion {
		q.least--
		q.drop()
	}
	if q.surplus > 0 || q.least > cushion+slack {
		q.surplus = q.least - cushion
	}
}

func (q *queue) peek(frame *dsp.Frame) {
	for i, sample := range &q.frames[q.first] {
		frame[i] = dsp.FromPCM(sample)
	}
}

func (q *queue) drop() {
	q.dropped.Add(1)
	q.advance()
}

func (q *queue) advance() { q.first, q.count = (q.first+1)%queueSize, q.count-1 }
