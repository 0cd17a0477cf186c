package files

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"
)

// Work that is over sooner than this shows no progress.
const progressInterval = 250 * time.Millisecond

// An Input is a file being read. It stops when its context is done, and shows progress on a terminal.
type Input struct {
	ctx      context.Context
	file     *os.File
	size     int64
	read     int64
	terminal io.Writer
	showAt   time.Time
	shown    bool
}

// Open opens a file, or standard input for "-". terminal may be nil.
func Open(ctx context.Context, path string, terminal io.Writer) (*Input, error) {
	file := os.Stdin
	if path != "-" {
		var err error
		if file, err = os.Open(path); err != nil {
			return nil, About(path, err)
		}
	}
	in := &Input{ctx: ctx, file: file, terminal: terminal, showAt: time.Now().Add(progressInterval)}
	if info, err := file.Stat(); err == nil {
		in.size = info.Size()
	}
	return in, nil
}

func (in *Input) Read(p []byte) (int, error) {
	if err := in.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := in.file.Read(p)
	in.read += int64(n)
	if now := time.Now(); in.terminal != nil && in.size > 0 && now.After(in.showAt) {
		in.showAt, in.shown = now.Add(progressInterval), true
		_, _ = fmt.Fprintf(in.terminal, "\r%s: %d%%\x1b[K", filepath.Base(in.file.Name()), 100*in.read/in.size)
	}
	return n, err
}

// Close closes the file and wipes the progress line.
func (in *Input) Close() {
	if in.shown {
		_, _ = io.WriteString(in.terminal, "\r\x1b[K")
	}
	_ = in.file.Close() // only read
}
