package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"slices"
	"testing"

	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
)

// The demo's two speakers.
const (
	fieldWAV    = "internal/demo/field.wav"
	dispatchWAV = "internal/demo/dispatch.wav"
)

// A recording is frames of one format, end to end.
type recording struct {
	format codec.Format
	data   []byte
}

// readVoice reads a .wav, .ambe or .imbe file.
func readVoice(tb testing.TB, path string) recording {
	tb.Helper()
	r := recording{format: files.FormatOf(path)}
	reader, err := files.NewVoiceReader(bytes.NewReader(readFile(tb, path)), r.format)
	check(tb, err)
	for {
		frame, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return r
		}
		check(tb, err)
		r.data = append(r.data, frame...)
	}
}

// speech returns so many frames of the dispatcher, who starts again as often as it takes.
func speech(tb testing.TB, frames int) recording {
	tb.Helper()
	r := readVoice(tb, dispatchWAV)
	r.data = bytes.Repeat(r.data, frames/r.frames()+1)
	return r.part(0, frames)
}

func (r recording) frames() int { return len(r.data) / r.format.FrameSize() }

func (r recording) part(first, end int) recording {
	return recording{r.format, r.data[first*r.format.FrameSize() : end*r.format.FrameSize()]}
}

// as converts frame for frame. It skips the test in a build that has no such vocoder.
func (r recording) as(tb testing.TB, format codec.Format) recording {
	tb.Helper()
	converter, err := transcode.Software{}.Convert(r.format, format, 0, nil)
	if err != nil {
		tb.Skip(err)
	}
	defer converter.Close()
	out := recording{format: format}
	for frame := range slices.Chunk(r.data, r.format.FrameSize()) {
		converter.Put(frame)
		converted, _ := converter.Get()
		out.data = append(out.data, converted...)
	}
	return out
}

// file saves an L16, AMBE or IMBE recording.
func (r recording) file(tb testing.TB) string {
	tb.Helper()
	if r.format != codec.L16 {
		return writeFile(tb, "voice."+r.format.String(), r.data)
	}
	path := writeFile(tb, "voice.wav", nil)
	out, err := files.CreateVoice(path, codec.L16)
	check(tb, err)
	for frame := range slices.Chunk(r.data, r.format.FrameSize()) {
		out.Add(frame)
	}
	check(tb, out.Save())
	return path
}

// littleEndian is an L16 recording as USRP and sound cards have it.
func (r recording) littleEndian() (data []byte) {
	for sample := range slices.Chunk(r.data, 2) {
		data = append(data, sample[1], sample[0])
	}
	return data
}

func (r recording) samples(tb testing.TB) (samples []float64) {
	tb.Helper()
	for sample := range slices.Chunk(r.as(tb, codec.L16).data, 2) {
		samples = append(samples, float64(int16(binary.BigEndian.Uint16(sample))))
	}
	return samples
}

func dot(a, b []float64) (sum float64) {
	for i := range min(len(a), len(b)) {
		sum += a[i] * b[i]
	}
	return sum
}

// envelopeStep is 5 ms.
const envelopeStep = codec.FrameSamples / 4

// envelope is the loudness of the frame that starts at each step, less its mean.
func envelope(samples []float64) (levels []float64) {
	var sum float64
	for ; len(samples) >= codec.FrameSamples; samples = samples[envelopeStep:] {
		levels = append(levels, math.Sqrt(dot(samples[:codec.FrameSamples], samples)))
		sum += levels[len(levels)-1]
	}
	for i := range levels {
		levels[i] -= sum / float64(len(levels))
	}
	return levels
}

// likeness finds how many samples late the speech in heard is, and how well its rhythm then agrees, up to 1.
func likeness(said, heard []float64) (lag int, agreement float64) {
	a, b := envelope(said), envelope(heard)
	for shift := range min(len(b), 60) {
		if match := dot(a, b[shift:]) / math.Sqrt(dot(a, a)*dot(b, b)); match > agreement {
			lag, agreement = shift*envelopeStep, match
		}
	}
	return lag, agreement
}

// wantSpeech wants all of what was said, at its level, as far as that can be told after a vocoder.
func wantSpeech(tb testing.TB, said, heard recording) {
	tb.Helper()
	a, b := said.samples(tb), heard.samples(tb)
	_, agreement := likeness(a, b)
	if level := 10 * math.Log10(dot(b, b)/dot(a, a)); agreement < 0.9 || math.Abs(level) > 2 || heard.frames() < said.frames() {
		tb.Errorf("heard %d frames of %d, level %+.1f dB, agreement %.2f", heard.frames(), said.frames(), level, agreement)
	}
}
