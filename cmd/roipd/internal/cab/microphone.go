package cab

import (
	"context"
	"io"

	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/cmd/roipd/internal/microphone"
	"github.com/roipd/roipd/codec"
)

type source interface {
	unit.Microphone
	Close()
}

// record gives a file, or with no path the microphone, while PTT is held.
func (c *Cab) record(held context.Context, path string) (source, error) {
	switch {
	case path == "" && files.FormatOf(c.options.Microphone) != codec.L16:
		return microphone.Open(held, c.options.Microphone, 0)
	case path == "":
		path = c.options.Microphone
	case path == "-":
		path = "./-" // standard input has the commands
	}
	in, err := files.Open(c.life, path, nil)
	if err != nil {
		return nil, err
	}
	voice, err := files.NewVoiceReader(in, codec.L16)
	if err != nil {
		in.Close()
		return nil, files.About(path, err)
	}
	return &recording{held, path, in, voice}, nil
}

func (c *Cab) overhear(ctx context.Context, use func(unit.Microphone)) error {
	voice, err := c.record(ctx, "")
	if err == nil {
		use(voice)
		voice.Close()
	}
	return err
}

type recording struct {
	held  context.Context
	path  string
	in    *files.Input
	voice *files.VoiceReader
}

func (r *recording) Read(frame *codec.Samples) error {
	select {
	case <-r.held.Done():
		return io.EOF
	default:
		return files.About(r.path, r.voice.Read(frame))
	}
}

func (r *recording) Close() { r.in.Close() }
