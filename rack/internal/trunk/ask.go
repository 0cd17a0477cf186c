package trunk

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/quic-go/quic-go"
)

// A question and its answer have a QUIC stream of their own, each up to its end.
const (
	// maxQuestions of one peer are open at once.
	maxQuestions = 64
	// MaxAnswer bounds a question too.
	MaxAnswer = 17 << 20
	// slowestRate is in bytes a second. A question is given the time that it takes at that rate.
	slowestRate = 4000
	// stallTime is how long a question or an answer that has begun may stand still.
	stallTime = 15 * time.Second
)

// ErrUnreachable means that there is no session with a rack, or that it is not heard.
var ErrUnreachable = errors.New("it cannot be reached")

// TakesQuestions reports whether the peer was alive at the last tick, in this version of the trunk. It takes no lock.
func (p *Peer) TakesQuestions() bool { return p.session.Load() != nil && p.isAlive.Load() }

// Ask has the peer's Server answer a question. The answer must begin within patience of the question's arrival.
func (p *Peer) Ask(ctx context.Context, question []byte, patience time.Duration) ([]byte, error) {
	s, life := p.session.Load(), p.Life(time.Now())
	if s == nil || !time.Now().Before(life.DeadAt) {
		return nil, ErrUnreachable
	}
	deadline := time.Now().Add(patience + life.Delay + time.Duration(len(question))*time.Second/slowestRate)
	opening, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	stream, err := s.conn.OpenStreamSync(opening)
	if err != nil {
		return nil, explain(ctx, err)
	}
	abort := func() {
		stream.CancelWrite(0)
		stream.CancelRead(0)
	}
	defer context.AfterFunc(ctx, abort)()
	_ = stream.SetDeadline(deadline) // it cannot fail
	var answer []byte
	if _, err = stream.Write(question); err == nil {
		_ = stream.Close() // it fails only after a cancellation, which reading finds too
		answer, err = readAll(stream)
	}
	if err != nil {
		abort()
		return nil, explain(ctx, err)
	}
	return answer, nil
}

func explain(ctx context.Context, err error) error {
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, context.DeadlineExceeded):
		return errors.New("it does not answer")
	case errors.As(err, new(*quic.ApplicationError)):
		return ErrUnreachable
	}
	return err
}

// readAll goes on for as long as bytes keep coming, however thin the link.
func readAll(stream *quic.Stream) ([]byte, error) {
	var all bytes.Buffer
	for {
		all.Grow(max(all.Len()/2, 512))
		room := all.AvailableBuffer()
		size, err := stream.Read(room[:cap(room)])
		all.Write(room[:size])
		switch {
		case all.Len() > MaxAnswer:
			return nil, fmt.Errorf("it has sent more than %d MiB", MaxAnswer>>20)
		case errors.Is(err, io.EOF):
			return all.Bytes(), nil
		case err != nil:
			return nil, err
		}
		_ = stream.SetReadDeadline(time.Now().Add(stallTime)) // it cannot fail
	}
}

// serve does not wait for its answers, since one may be what closes the trunk.
func (p *Peer) serve(s *session) {
	for {
		stream, err := s.conn.AcceptStream(s.life)
		if err != nil {
			return
		}
		go func() {
			_ = stream.SetReadDeadline(time.Now().Add(stallTime)) // it cannot fail
			question, err := readAll(stream)
			if err == nil {
				_, err = stream.Write(p.trunk.options.Server.Answer(p.Name, question))
			}
			if err != nil {
				stream.CancelRead(0)
				stream.CancelWrite(0)
			}
			_ = stream.Close() // the asker finds out
		}()
	}
}
