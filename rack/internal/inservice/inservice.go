// Package inservice follows the signal by which a unit's radio says that it is in range and registered. A signal that
// cannot be read says that it is not.
package inservice

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os/exec"
	"strings"
	"time"
)

const (
	// A pin is read every pinInterval, and counts when it has been the same pinReadings times.
	pinInterval = 50 * time.Millisecond
	pinReadings = 4
	reopenDelay = 2 * time.Second

	// A program has answerTime to end or to print its first line.
	answerTime = 5 * time.Second
	maxLine    = 256
)

// A Signal tells of changes.
type Signal struct {
	Log *slog.Logger
	// Changed is given each new state. The first is taken to be out of service.
	Changed func(isInService bool)

	isInService bool
	failure     string
}

func (s *Signal) set(isInService bool) {
	s.failure = ""
	if isInService != s.isInService {
		s.isInService = isInService
		s.Log.Info("the radio's signal has changed", "in_service", isInService)
		s.Changed(isInService)
	}
}

// fail logs a cause once, however often it is tried again.
func (s *Signal) fail(err error) {
	if err.Error() != s.failure {
		s.Log.Warn("the radio counts as out of service, since its signal cannot be read", "error", err)
	}
	s.set(false)
	s.failure = err.Error()
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// A Pin opens an input, which calls lost if its device goes.
type Pin func(lost func(error)) (isActive func() bool, release func(), err error)

// FollowPin returns when ctx is done.
func (s *Signal) FollowPin(ctx context.Context, open Pin) {
	for ctx.Err() == nil {
		if err := s.readPin(ctx, open); ctx.Err() == nil {
			s.fail(err)
			pause(ctx, reopenDelay)
		}
	}
}

func (s *Signal) readPin(ctx context.Context, open Pin) error {
	ctx, lose := context.WithCancelCause(ctx)
	defer lose(nil)
	isActive, release, err := open(lose)
	if err != nil {
		return err
	}
	defer release()
	last, same := false, 0
	for ctx.Err() == nil {
		if level := isActive(); level != last {
			last, same = level, 0
		}
		same++
		if same >= pinReadings {
			s.set(last)
		}
		pause(ctx, pinInterval)
	}
	return context.Cause(ctx)
}

// FollowProgram runs a command again and again, with a pause between, until ctx is done. Each line that it prints is a
// state. If it prints none, its exit status is.
func (s *Signal) FollowProgram(ctx context.Context, command []string, between time.Duration) {
	for ctx.Err() == nil {
		if err := s.run(ctx, command); err != nil && ctx.Err() == nil {
			s.fail(fmt.Errorf("%s: %w", command[0], err))
		}
		pause(ctx, between)
	}
}

var errNoAnswer = fmt.Errorf("it has neither ended nor printed a state in %s", answerTime)

func (s *Signal) run(ctx context.Context, command []string) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	program := exec.CommandContext(ctx, command[0], command[1:]...)
	out, err := program.StdoutPipe()
	if err == nil {
		err = program.Start()
	}
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = out.Close() })() // a child of the program may hold the pipe open
	overdue := time.AfterFunc(answerTime, func() { stop(errNoAnswer) })
	defer overdue.Stop()

	lines, hasSpoken := bufio.NewScanner(out), false
	lines.Buffer(nil, maxLine)
	for ctx.Err() == nil && lines.Scan() {
		if isInService, ok := parse(lines.Text()); ok {
			overdue.Stop()
			hasSpoken = true
			s.set(isInService)
		} else if strings.TrimSpace(lines.Text()) != "" {
			stop(fmt.Errorf("it printed %.40q, which is neither up nor down", lines.Text()))
		}
	}
	if lines.Err() != nil {
		stop(fmt.Errorf("its output: %w", lines.Err()))
	}
	err = program.Wait()
	var exit *exec.ExitError
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case hasSpoken:
		return err
	case err == nil, errors.As(err, &exit) && exit.Exited():
		s.set(err == nil)
		return nil
	}
	return err
}

// parse reads up or down, or 1 or 0.
func parse(word string) (isInService, ok bool) {
	switch strings.ToLower(strings.TrimSpace(word)) {
	case "up", "1":
		return true, true
	case "down", "0":
		return false, true
	}
	return false, false
}
