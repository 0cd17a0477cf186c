// Package transcode converts frames between all the formats of package codec, in software.
package transcode

import (
	"fmt"

	"github.com/roipd/roipd/codec"
)

// Software is the codec.Engine that needs no hardware. Its converters have each frame ready as soon as Put
// returns, and the same input always gives the same output.
type Software struct{}

// Convert opens a converter for one call. It never calls ready.
func (Software) Convert(from, to codec.Format, gain codec.Gain, _ func()) (codec.Converter, error) {
	if !from.IsWaveform() || !to.IsWaveform() {
		return nil, fmt.Errorf("cannot convert %s to %s", from, to)
	}
	if from == to && gain == 0 {
		return newConverter(from, unchanged{}, 0), nil
	}
	return newConverter(from, &audioPath{decoder: &waveform{format: from}, encoder: &waveform{format: to}, factor: float32(gain.Factor()), limit: gain > 0}, 0), nil
}

// Meter returns a meter for one call, or nil for a format that this build cannot decode.
func (Software) Meter(format codec.Format) codec.Meter {
	if !format.IsWaveform() {
		return nil
	}
	return &audioMeter{format: format, decoder: &waveform{format: format}}
}
