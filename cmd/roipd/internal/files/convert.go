package files

import (
	"context"
	"errors"
	"io"

	"github.com/roipd/roipd/codec/transcode"
)

// Converted is what Convert did.
type Converted struct {
	Frames   int
	CutShort bool // the input was
}

// Convert converts one voice file into another, with the converters that a live call uses.
func Convert(ctx context.Context, from, to string, terminal io.Writer) (Converted, error) {
	converter, err := transcode.Software{}.Convert(FormatOf(from), FormatOf(to), 0, nil)
	if err != nil {
		return Converted{}, err
	}
	defer converter.Close()
	in, err := Open(ctx, from, terminal)
	if err != nil {
		return Converted{}, err
	}
	defer in.Close()
	reader, err := NewVoiceReader(in, FormatOf(from))
	if err != nil {
		return Converted{}, About(from, err)
	}
	out, err := CreateVoice(to, FormatOf(to))
	if err != nil {
		return Converted{}, err
	}
	defer out.Discard()
	pass := func(frame []byte) {
		converter.Put(frame)
		converted, _ := converter.Get() // software always has it ready
		out.Add(converted)
	}
	for {
		frame, err := reader.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return Converted{}, About(from, err)
		}
		pass(frame)
	}
	for range converter.Tail() {
		pass(FormatOf(from).Silence())
	}
	return Converted{out.Frames, reader.CutShort}, out.Save()
}
