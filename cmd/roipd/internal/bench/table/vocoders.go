package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"time"

	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
)

// The quickest of so many passes over the speech is the one that was least disturbed.
const (
	passes    = 15
	maxFrames = 3000
)

func timeVocoders(out io.Writer, path string) error {
	speech, err := readSpeech(path)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	text := "| Vocoder | Encode, µs a frame | Decode, µs a frame |\n|---|---|---|\n"
	for _, format := range []codec.Format{codec.AMBE, codec.IMBE} {
		frames, encoding, err := timeConversion(speech, codec.L16, format)
		if err != nil {
			return err
		}
		_, decoding, err := timeConversion(frames, format, codec.L16)
		if err != nil {
			return err
		}
		text += fmt.Sprintf("| %s | %.1f | %.1f |\n", format, encoding.Seconds()*1e6, decoding.Seconds()*1e6)
	}
	_, err = fmt.Fprintln(out, text)
	return err
}

func readSpeech(path string) (frames [][]byte, err error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close() //nolint:errcheck // it was only read
	voice, err := files.NewVoiceReader(file, codec.L16)
	for err == nil && len(frames) < maxFrames {
		var frame []byte
		if frame, err = voice.Next(); err == nil {
			frames = append(frames, bytes.Clone(frame))
		}
	}
	if errors.Is(err, io.EOF) && len(frames) > 0 {
		err = nil
	}
	return frames, err
}

func timeConversion(frames [][]byte, from, to codec.Format) (converted [][]byte, perFrame time.Duration, err error) {
	converter, err := transcode.Software{}.Convert(from, to, 0, nil)
	if err != nil {
		return nil, 0, err
	}
	defer converter.Close()
	converted, perFrame = make([][]byte, len(frames)), math.MaxInt64
	for range passes {
		began := time.Now()
		for n, frame := range frames {
			converter.Put(frame)
			frame, _ = converter.Get()
			converted[n] = append(converted[n][:0], frame...)
		}
		perFrame = min(perFrame, time.Since(began)/time.Duration(len(frames)))
	}
	return converted, perFrame, nil
}
