package fourwire

import (
	"math"
	"sync/atomic"

	"github.com/roipd/roipd/codec"
)

// A gain may be changed while sound passes through it.
type gain struct{ bits atomic.Uint32 }

func (g *gain) set(decibels codec.Gain) { g.bits.Store(math.Float32bits(float32(decibels.Factor()))) }

func (g *gain) factor() float32 { return math.Float32frombits(g.bits.Load()) }
