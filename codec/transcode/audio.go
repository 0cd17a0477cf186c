package transcode

import (
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/pcm"
)

type decoder interface {
	decode(dst *pcm.Frame, frame []byte)
}

type encoder interface {
	encode(dst []byte, audio *pcm.Frame) []byte
}

// audioPath converts by way of samples.
type audioPath struct {
	decoder decoder
	encoder encoder
	factor  float32
	limit   bool // the audio can pass full scale
	audio   pcm.Frame
}

func (p *audioPath) convert(dst, frame []byte) []byte {
	p.decoder.decode(&p.audio, frame)
	if p.factor != 1 {
		p.audio.Scale(p.factor)
	}
	if p.limit {
		p.audio.Limit()
	}
	return p.encoder.encode(dst, &p.audio)
}

// waveform is the decoder and the encoder of a format that holds plain samples.
type waveform struct {
	format  codec.Format
	samples codec.Samples
}

func (w *waveform) decode(dst *pcm.Frame, frame []byte) {
	codec.Expand(&w.samples, w.format, frame)
	dst.Load(&w.samples)
}

func (w *waveform) encode(dst []byte, audio *pcm.Frame) []byte {
	audio.Store(&w.samples)
	return codec.Compress(dst, w.format, &w.samples)
}
