package main

import (
	"bytes"
	"io"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/urfave/cli/v2"
)

const (
	maxQueuedLines = 4096
	flushLimit     = time.Second
)

func logFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "log-level", Value: "info", Usage: "log from this `LEVEL` up: debug, info, warn or error"},
		&cli.BoolFlag{Name: "json", Usage: "write the log as JSON"},
	}
}

// openLog returns a logger that never blocks, so that a full pipe or a slow terminal cannot hold up voice.
func openLog(c *cli.Context) (log *slog.Logger, flush func(), err error) {
	var level slog.Level
	if text := c.String("log-level"); text != "" && level.UnmarshalText([]byte(text)) != nil {
		return nil, nil, wrongCall(c, "there is no log level %q", text)
	}
	newLogger := func(w io.Writer) *slog.Logger {
		if c.Bool("json") {
			return slog.New(slog.NewJSONHandler(w, &slog.HandlerOptions{Level: level}))
		}
		return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: level}))
	}
	queue := &lineQueue{lines: make(chan []byte, maxQueuedLines), done: make(chan struct{})}
	go queue.copyTo(c.App.ErrWriter, newLogger(c.App.ErrWriter))
	return newLogger(queue), queue.flush, nil
}

type lineQueue struct {
	lines   chan []byte // nil ends it
	dropped atomic.Int64
	done    chan struct{}
}

func (q *lineQueue) Write(line []byte) (int, error) {
	select {
	case q.lines <- bytes.Clone(line):
	default:
		q.dropped.Add(1)
	}
	return len(line), nil
}

func (q *lineQueue) copyTo(w io.Writer, direct *slog.Logger) {
	defer close(q.done)
	for line := <-q.lines; line != nil; line = <-q.lines {
		_, _ = w.Write(line) // there is nowhere to report that
		if len(q.lines) == 0 {
			if dropped := q.dropped.Swap(0); dropped > 0 {
				direct.Warn("log lines were dropped, because the log was not read fast enough", "lines", dropped)
			}
		}
	}
}

func (q *lineQueue) flush() {
	limit := time.After(flushLimit)
	select {
	case q.lines <- nil:
	case <-limit:
		return
	}
	select {
	case <-q.done:
	case <-limit:
	}
}
