package rtp

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

// maxPartials bounds the frames that wait for the rest of their samples: two for each hole, and the newest.
const maxPartials = 16

// A reframer cuts packets of any length, in any order, into frames.
type reframer struct {
	partials []partial
	// into is the format of a talk that was opened before its voice came, which may be in another waveform.
	into      codec.Format
	converted []byte
}

type partial struct {
	number bridge.FrameNumber
	filled int // bytes; zero if the place is free
	data   [2 * codec.FrameSamples]byte
}

// write takes samples that start at sample number at, and reports whether the talk is still on.
func (r *reframer) write(talk *bridge.Talk, format codec.Format, at int64, samples []byte, now time.Time) bool {
	size := format.FrameSize()
	n := bridge.FrameNumber(at / codec.FrameSamples)
	offset := int(at%codec.FrameSamples) * size / codec.FrameSamples
	on := true
	for len(samples) > 0 && on {
		if whole := len(samples) / size; offset == 0 && whole > 0 {
			on = r.put(talk, format, n, samples[:whole*size], now)
			n, samples = n+bridge.FrameNumber(whole), samples[whole*size:]
			continue
		}
		p := r.partial(n, format)
		copied := copy(p.data[offset:size], samples)
		if p.filled += copied; p.filled >= size {
			on, p.filled = r.put(talk, format, n, p.data[:size], now), 0
		}
		n, offset, samples = n+1, 0, samples[copied:]
	}
	return on
}

func (r *reframer) put(talk *bridge.Talk, format codec.Format, n bridge.FrameNumber, frames []byte, now time.Time) bool {
	if r.into == 0 || r.into == format {
		return talk.Put(n, frames, now)
	}
	var samples codec.Samples
	r.converted = r.converted[:0]
	for size := format.FrameSize(); len(frames) > 0; frames = frames[size:] {
		codec.Expand(&samples, format, frames[:size])
		r.converted = codec.Compress(r.converted, r.into, &samples)
	}
	return talk.Put(n, r.converted, now)
}

// partial finds the frame, or makes room for it by dropping the oldest.
func (r *reframer) partial(n bridge.FrameNumber, format codec.Format) *partial {
	if r.partials == nil {
		r.partials = make([]partial, maxPartials)
	}
	spare := &r.partials[0]
	for i := range r.partials {
		p := &r.partials[i]
		if p.filled > 0 && p.number == n {
			return p
		}
		if spare.filled > 0 && (p.filled == 0 || p.number < spare.number) {
			spare = p
		}
	}
	spare.number, spare.filled = n, 0
	copy(spare.data[:], format.Silence())
	return spare
}

// complete plays a partial frame, with silence for the samples that it lacks.
func (r *reframer) complete(talk *bridge.Talk, format codec.Format, n bridge.FrameNumber, now time.Time) {
	for i := range r.partials {
		if p := &r.partials[i]; p.filled > 0 && p.number == n {
			r.put(talk, format, n, p.data[:format.FrameSize()], now)
			p.filled = 0
		}
	}
}
