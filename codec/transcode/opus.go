package transcode

import (
	"errors"
	"fmt"

	"github.com/thesyncim/gopus"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/pcm"
	"github.com/roipd/roipd/codec/opus"
)

const (
	opusBitrate    = 16000
	opusComplexity = 5
	opusTail       = 1 // the encoder looks 6.5 ms ahead
)

type opusDecoder struct{ *opus.Decoder }

func newOpusDecoder() (decoder, error) {
	d, err := opus.NewDecoder()
	return opusDecoder{d}, err
}

// decode conceals a packet that is damaged, or is not of one frame's length, as if it had been lost.
func (d opusDecoder) decode(dst *pcm.Frame, frame []byte) {
	if duration, _ := opus.Duration(frame); duration != codec.FrameDuration {
		frame = nil
	}
	samples, err := d.Decode(frame)
	if err != nil {
		samples, err = d.Decode(nil)
	}
	if err != nil {
		clear(dst[:])
		return
	}
	dst.Load((*codec.Samples)(samples))
}

type opusEncoder struct {
	library *gopus.Encoder
	packet  [codec.MaxFrameSize]byte
}

func newOpusEncoder() (encoder, error) {
	e, err := gopus.NewEncoder(gopus.EncoderConfig{
		SampleRate: codec.SampleRate, Channels: 1, Application: gopus.ApplicationVoIP,
	})
	if err == nil {
		err = errors.Join(e.SetBitrate(opusBitrate), e.SetComplexity(opusComplexity), e.SetSignal(gopus.SignalVoice))
	}
	if err != nil {
		return nil, fmt.Errorf("opening an Opus encoder: %w", err)
	}
	return &opusEncoder{library: e}, nil
}

// encode sends silence for a frame that the library fails on.
func (e *opusEncoder) encode(dst []byte, audio *pcm.Frame) (out []byte) {
	defer func() {
		if recover() != nil {
			e.library.Reset()
			out = appendOpusSilence(dst)
		}
	}()
	audio.Scale(1.0 / (1 << 15))
	n, err := e.library.Encode(audio[:], e.packet[:])
	if err != nil || n == 0 {
		return appendOpusSilence(dst)
	}
	return append(dst, e.packet[:n]...)
}

func appendOpusSilence(dst []byte) []byte { return append(dst, codec.Opus.Silence()...) }
