// Package transcode converts frames between all the formats of package codec, in software.
package transcode

import (
	"errors"
	"fmt"
	"math"

	"github.com/roipd/roipd/codec"
)

// maxGain is far more than any use needs, and keeps all arithmetic finite.
const maxGain = 120

var errNoAMBE = errors.New("this build has no software AMBE vocoder (build tag noambe); " +
	"use a hardware vocoder, or a build without that tag")

// Software is the codec.Engine that needs no hardware. Its converters have each frame ready as soon as Put
// returns, and the same input always gives the same output. A frame of the wrong size is taken as silence.
type Software struct{}

// Convert opens a converter for one call. It never calls ready. From a format to itself with no gain, frames pass
// unchanged.
func (Software) Convert(from, to codec.Format, gain codec.Gain, _ func()) (codec.Converter, error) {
	switch {
	case !isKnown(from) || !isKnown(to):
		return nil, fmt.Errorf("cannot convert format %d to format %d: no such format", from, to)
	case from == to && gain == 0:
		return newConverter(from, unchanged{}, 0), nil
	case !hasAMBE && (from == codec.AMBE || to == codec.AMBE):
		return nil, fmt.Errorf("cannot convert %s to %s: %w", from, to, errNoAMBE)
	case math.IsNaN(float64(gain)) || math.Abs(float64(gain)) > maxGain:
		return nil, fmt.Errorf("a gain of %v dB is not within ±%d dB", gain, maxGain)
	case isVocoder(from) && isVocoder(to):
		return newConverter(from, &modelPath{reader: newReader(from), writer: newWriter(to), factor: gain.Factor()}, 0), nil
	}
	decoder, err := newDecoder(from)
	if err != nil {
		return nil, err
	}
	encoder, tail, err := newEncoder(to)
	if err != nil {
		return nil, err
	}
	p := &audioPath{decoder: decoder, encoder: encoder, factor: float32(gain.Factor()), limit: gain > 0 || isVocoder(from)}
	return newConverter(from, p, tail), nil
}

// Meter returns a meter for one call, or nil for a format that this build cannot decode.
func (Software) Meter(format codec.Format) codec.Meter {
	if !isKnown(format) || format == codec.AMBE && !hasAMBE {
		return nil
	}
	if isVocoder(format) {
		return &modelMeter{format: format, reader: newReader(format)}
	}
	decoder, err := newDecoder(format)
	if err != nil {
		return nil
	}
	return &audioMeter{format: format, decoder: decoder}
}

func isKnown(format codec.Format) bool {
	return format.IsWaveform() || isVocoder(format) || format == codec.Opus
}

func newDecoder(format codec.Format) (decoder, error) {
	switch {
	case isVocoder(format):
		return &vocoderDecoder{reader: newReader(format)}, nil
	case format == codec.Opus:
		return newOpusDecoder()
	}
	return &waveform{format: format}, nil
}

func newEncoder(format codec.Format) (e encoder, tail int, err error) {
	switch {
	case isVocoder(format):
		return &vocoderEncoder{writer: newWriter(format)}, vocoderTail, nil
	case format == codec.Opus:
		e, err = newOpusEncoder()
		return e, opusTail, err
	}
	return &waveform{format: format}, 0, nil
}
