package transcode

import (
	"math"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/mbe"
	"github.com/roipd/roipd/codec/internal/pcm"
)

// audioMeter measures the samples of a frame.
type audioMeter struct {
	format  codec.Format
	decoder decoder
	audio   pcm.Frame
}

func (m *audioMeter) Measure(frame []byte) codec.Sound {
	m.decoder.decode(&m.audio, wholeOrSilent(m.format, frame))
	s, sum := sound(m.audio.Moments()), float32(0)
	for _, sample := range m.audio {
		sum += sample
	}
	s.Offset = max(float32(20*math.Log10(math.Abs(float64(sum))/codec.FrameSamples/(1<<15))), codec.MinLevel)
	return s
}

// modelMeter measures a vocoder's parameters, with no synthesis.
type modelMeter struct {
	format codec.Format
	reader mbe.Reader
}

func (m *modelMeter) Measure(frame []byte) codec.Sound {
	return sound(m.reader.Read(wholeOrSilent(m.format, frame)).Moments())
}

// sound describes audio by its mean square and the correlation, -1 to 1, between neighbouring samples.
func sound(power, correlation float64) codec.Sound {
	level := 10 * math.Log10(power/(1<<30))
	if level <= codec.MinLevel {
		return codec.Sound{Level: codec.MinLevel, Offset: codec.MinLevel}
	}
	angle := math.Acos(max(-1, min(1, correlation)))
	return codec.Sound{Level: float32(min(level, 0)), Offset: codec.MinLevel, Centroid: float32(angle * codec.SampleRate / (2 * math.Pi))}
}
