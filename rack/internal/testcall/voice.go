package testcall

import (
	"bytes"
	"cmp"
	_ "embed" // the count, which espeak-ng made for this project
	"errors"
	"io"
	"math"
	"net/http"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/wav"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/refusal"
)

const (
	framesPerSecond = codec.SampleRate / codec.FrameSamples
	maxFrames       = api.MaxTestSeconds * framesPerSecond
	usualToneTime   = 3 // seconds
	// tonePeak gives 20 dB below full scale, which is near the level of speech.
	tonePeak = 3277
)

// count says "Test call. One, two, three, four, five. End of test."
//
//go:embed count.wav
var count []byte

// voiceOf returns what a request asks to have said, as L16 frames end to end, and a word for the audit log.
func voiceOf(asked api.TestCall) (voice []byte, kind string, err error) {
	switch {
	case asked.ToneHz != 0 && asked.WAV != nil:
		return nil, "", refusal.New(http.StatusBadRequest, "a test call is a tone or a WAV file, not both")
	case asked.ToneHz != 0:
		voice, err = tone(asked.ToneHz, cmp.Or(asked.Seconds, usualToneTime))
		return voice, "tone", err
	case asked.Seconds != 0:
		return nil, "", refusal.New(http.StatusBadRequest, "seconds: only a tone has that; speech is as long as it is")
	case asked.WAV != nil:
		voice, err = speech(asked.WAV)
		return voice, "WAV file", err
	}
	voice, err = speech(count)
	return voice, "count", err
}

func tone(hz int, seconds float64) (voice []byte, err error) {
	if hz < api.MinTestTone || hz > api.MaxTestTone {
		return nil, refusal.New(http.StatusBadRequest, "tone_hz: %d is out of range; use %d to %d", hz, api.MinTestTone, api.MaxTestTone)
	}
	if seconds < 0.1 || seconds > api.MaxTestSeconds {
		return nil, refusal.New(http.StatusBadRequest, "seconds: %g is out of range; use 0.1 to %d", seconds, api.MaxTestSeconds)
	}
	var frame codec.Samples
	for n := range int(math.Round(seconds * framesPerSecond)) {
		for i := range frame {
			frame[i] = int16(tonePeak * math.Sin(2*math.Pi*float64(hz*(n*codec.FrameSamples+i))/codec.SampleRate))
		}
		voice = codec.Compress(voice, codec.L16, &frame)
	}
	return voice, nil
}

func speech(file []byte) (voice []byte, err error) {
	reader, err := wav.NewReader(bytes.NewReader(file))
	var frame codec.Samples
	for n := 0; err == nil; n++ {
		if err = reader.Read(&frame); err != nil {
			break
		}
		if n == maxFrames {
			return nil, refusal.New(http.StatusBadRequest, "wav: it is longer than %d s", api.MaxTestSeconds)
		}
		voice = codec.Compress(voice, codec.L16, &frame)
	}
	switch {
	case !errors.Is(err, io.EOF):
		return nil, refusal.New(http.StatusBadRequest, "wav: %w", err)
	case len(voice) == 0:
		return nil, refusal.New(http.StatusBadRequest, "wav: it has no sound")
	}
	return voice, nil
}
