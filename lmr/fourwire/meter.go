package fourwire

import (
	"math"
	"sync/atomic"

	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
)

const meterFrames = 10

// A meter is fed by one goroutine, and read by any.
type meter struct {
	sum    float64
	frames int
	power  atomic.Uint64 // the bits of a float64
}

func (m *meter) add(frame *dsp.Frame) {
	m.sum += dsp.Power(frame[:])
	if m.frames++; m.frames == meterFrames {
		m.power.Store(math.Float64bits(m.sum / meterFrames))
		m.sum, m.frames = 0, 0
	}
}

func (m *meter) reset() { m.power.Store(0) }

func (m *meter) level() Level { return Level(dsp.Decibels(math.Float64frombits(m.power.Load()))) }
