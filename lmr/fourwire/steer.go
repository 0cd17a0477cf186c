package fourwire

import (
	"context"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	programTimeLimit = 5 * time.Second
	// maxComplaint bounds what is quoted of a failed program's output, in bytes.
	maxComplaint = 200
)

// Channel says how to put a port's radio on a leg's channel. A port does the parts that it has the means for, in
// the order of the fields, so one Channel serves a radio with a fixed channel and its spares of any kind.
type Channel struct {
	// Pattern has a 0 or a 1 for each of Steering.Pins.
	Pattern string
	// Arguments are for Steering.Program.
	Arguments []string
	// FunctionTone is sent once without keying, and then in every key-up.
	FunctionTone Hertz
}

func (c Channel) isZero() bool {
	return c.Pattern == "" && len(c.Arguments) == 0 && c.FunctionTone == 0
}

// usable returns the parts that the port has the means for.
func (o *Options) usable(channel Channel) (usable Channel) {
	if len(o.Steering.Pins) > 0 {
		usable.Pattern = channel.Pattern
	}
	if len(o.Steering.Program) > 0 {
		usable.Arguments = channel.Arguments
	}
	if o.PTT.Type == Tone {
		usable.FunctionTone = channel.FunctionTone
	}
	return usable
}

// Steer puts the radio on a channel, and is called just before or after Attach. It does not block. Until the
// radio has settled the port neither receives nor transmits, and if steering fails the port goes down. The
// channel is selected again whenever the port recovers. The zero Channel leaves the radio where it is.
func (p *Port) Steer(channel Channel) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.asked = channel
	p.asked.Arguments = slices.Clone(channel.Arguments)
	p.steerAsAsked()
}

// steerAsAsked needs mu to be held.
func (p *Port) steerAsAsked() {
	channel := p.options.Load().usable(p.asked)
	if p.channel = nil; !channel.isZero() {
		p.channel = &channel
	}
	p.tx.hold(p.channel != nil, channel.FunctionTone)
	p.wake.raise()
}

// holdForSteering keeps a port that has a channel quiet until that has been selected again.
func (p *Port) holdForSteering() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.channel != nil {
		p.tx.hold(true, p.channel.FunctionTone)
	}
}

// steering is the selection of one channel, which runs beside the supervisor because it takes a while.
type steering struct {
	channel *Channel
	cancel  context.CancelFunc
	running sync.WaitGroup
}

func (s *steering) stop() {
	if s.cancel != nil {
		s.cancel()
	}
	s.running.Wait()
}

// followChannel starts to select the channel that is wanted, and reports whether the radio is on it.
func (s *session) followChannel() bool {
	s.mu.Lock()
	wanted, held := s.channel, s.tx.held.Load()
	s.mu.Unlock()
	if wanted != s.steering.channel {
		s.steering.stop()
		if s.steering.channel = wanted; wanted != nil {
			ctx, cancel := context.WithCancel(s.ctx)
			s.steering.cancel = cancel
			s.steering.running.Go(func() { s.steer(ctx, wanted) })
		}
	}
	return !held
}

func (s *session) steer(ctx context.Context, channel *Channel) {
	err := s.selectChannel(ctx, channel)
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case ctx.Err() != nil || s.channel != channel:
	case err != nil:
		s.fail(fmt.Errorf("steering: %w", err))
	default:
		s.tx.hold(false, channel.FunctionTone)
		s.wake.raise()
	}
}

func (s *session) selectChannel(ctx context.Context, channel *Channel) error {
	o := s.options.Load()
	if problems := channel.Validate(map[string]Options{"the port": *o}); len(problems) > 0 {
		return problems[0]
	}
	for i, digit := range channel.Pattern {
		if err := s.leads.selectors[i].output.Set(digit == '1'); err != nil {
			return err
		}
	}
	if len(channel.Arguments) > 0 {
		if err := runProgram(ctx, slices.Concat(o.Steering.Program, channel.Arguments)); err != nil {
			return err
		}
	}
	if channel.FunctionTone != 0 {
		s.tx.sendFunction()
		sleep(ctx, o.preamble()+o.outputLatency())
	}
	sleep(ctx, o.Steering.Settle)
	return nil
}

func runProgram(ctx context.Context, program []string) error {
	ctx, cancel := context.WithTimeout(ctx, programTimeLimit)
	defer cancel()
	var complaint head
	command := exec.CommandContext(ctx, program[0], program[1:]...)
	command.Stderr, command.WaitDelay = &complaint, 100*time.Millisecond
	switch err := command.Run(); {
	case command.ProcessState != nil && command.ProcessState.Success():
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("program %s took more than %v; make it quicker", program[0], programTimeLimit)
	default:
		said := strings.Join(strings.Fields(strings.ToValidUTF8(string(complaint), "")), " ")
		return fmt.Errorf("program %s: %s; try it by hand as this user", program[0], strings.TrimSuffix(err.Error()+": "+said, ": "))
	}
}

// head keeps the start of what is written to it.
type head []byte

func (h *head) Write(text []byte) (int, error) {
	*h = append(*h, text[:min(len(text), maxComplaint-len(*h))]...)
	return len(text), nil
}
