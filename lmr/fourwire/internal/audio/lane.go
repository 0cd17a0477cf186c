package audio

import (
	"slices"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/resample"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
	"github.com/roipd/roipd/lmr/fourwire/sound"
)

// Latency bounds how long a played frame spends in a lane, before the device's own buffer.
const Latency = codec.FrameDuration + 10*time.Millisecond

// clipLevel is a little under full scale, which some converters never reach.
const clipLevel = 32600

// A lane carries one channel between a device's blocks and a port's frames.
type lane struct {
	User
	channels int
	from, to int
	rates    *resample.Resampler
	silent   int // samples of input since the last sound
	speed    varispeed

	frame         dsp.Frame
	raw, between  []float32
	ready         []float32 // converted, and not yet a whole frame or block
	settleSamples int
}

func newLane(config sound.Config, user User) (l *lane, err error) {
	l = &lane{User: user, channels: config.Channels, from: codec.SampleRate, to: config.Rate}
	if config.Capture {
		l.from, l.to = l.to, l.from
		l.raw = make([]float32, blockLength(config))
	}
	if l.rates, err = resample.New(l.from, l.to); err != nil {
		return nil, err
	}
	l.settleSamples = int(2*l.rates.Delay().Seconds()*float64(l.from)) + 1
	room := 3 * blockLength(config)
	l.between, l.ready = make([]float32, 0, room), make([]float32, 0, room)
	return l, nil
}

func (l *lane) record(block []int16, drift float64) {
	var clipped uint64
	for i := range l.raw {
		sample := block[i*l.channels+l.Channel]
		if l.raw[i] = dsp.FromPCM(sample); sample >= clipLevel || sample <= -clipLevel {
			clipped++
		}
	}
	l.Meter.Clipped.Add(clipped)
	l.between = l.convert(l.between[:0], l.raw)
	l.ready = l.speed.append(l.ready, l.between, 1/(1-drift))
	for len(l.ready) >= len(l.frame) {
		l.ready = slices.Delete(l.ready, 0, copy(l.frame[:], l.ready))
		l.Frame(&l.frame)
	}
}

func (l *lane) play(block []int16, drift float64) {
	length := len(block) / l.channels
	for len(l.ready) < length {
		clear(l.frame[:])
		l.Frame(&l.frame)
		l.between = l.speed.append(l.between[:0], l.frame[:], 1-drift)
		l.ready = l.convert(l.ready, l.between)
	}
	if !dsp.IsSilent(l.ready[:length]) {
		for i, sample := range l.ready[:length] {
			block[i*l.channels+l.Channel] = dsp.ToPCM(sample)
		}
	}
	l.ready = slices.Delete(l.ready, 0, length)
}

// convert changes the rate. An idle port plays silence, which need not go through the filter.
func (l *lane) convert(dst, src []float32) []float32 {
	switch {
	case !dsp.IsSilent(src):
		l.silent = 0
	case l.silent < l.settleSamples:
		l.silent += len(src)
	case len(src)*l.to%l.from == 0:
		return appendSilence(dst, len(src)*l.to/l.from)
	}
	return l.rates.Append(dst, src)
}

func appendSilence(dst []float32, n int) []float32 {
	dst = slices.Grow(dst, n)[:len(dst)+n]
	clear(dst[len(dst)-n:])
	return dst
}
