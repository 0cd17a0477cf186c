package fourwire

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/internal/backoff"
	"github.com/roipd/roipd/lmr/fourwire/internal/audio"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
	"github.com/roipd/roipd/lmr/fourwire/sound"
)

// The wait between tries doubles, and starts afresh after a session that outlasted stableTime.
const (
	minRetry, maxRetry = 250 * time.Millisecond, 4 * time.Second
	stableTime         = 10 * time.Second
)

func (p *Port) supervise(ctx context.Context) {
	leads := newLeads(p)
	defer leads.close()
	retry := backoff.New(minRetry, maxRetry)
	for ctx.Err() == nil {
		began := time.Now()
		s := &session{Port: p, leads: leads}
		s.ctx, s.fail = context.WithCancelCause(ctx)
		s.run(ctx)
		if time.Since(began) > stableTime {
			retry.Reset()
		}
		leads.rest(ctx, retry.Next())
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// A session lasts from opening a port's devices until one of them fails.
type session struct {
	*Port
	leads *leads
	ctx   context.Context
	fail  context.CancelCauseFunc

	keyed    keying
	releases []func()
	steering steering
}

// run is the one way in and out of service, so every end releases PTT, and does so first.
func (s *session) run(port context.Context) {
	if err := s.open(); err != nil {
		s.fail(err)
	} else {
		s.serve()
	}
	s.tx.stop()
	s.key(unkeyed)
	s.rx.stop()
	if port.Err() == nil {
		s.report(context.Cause(s.ctx))
	}
	s.steering.stop()
	for _, release := range slices.Backward(s.releases) {
		release()
	}
	s.leads.releaseLost()
	s.rx.meter.reset()
	s.tx.meter.reset()
}

func (s *session) open() error {
	o := s.options.Load()
	if err := s.leads.open(); err != nil {
		return err
	}
	s.holdForSteering()
	s.rx.start(s.leads.cor.isActive)
	if err := s.connect(o.Audio.input(), true, s.rx.hear, &s.input); err != nil {
		return err
	}
	return s.connect(o.Audio.output(), false, s.tx.fill, &s.output)
}

// connect waits for the first frame, so that a device which opens but does not run never counts as up.
func (s *session) connect(device string, capture bool, serve func(*dsp.Frame), meter *audio.Meter) error {
	if device == "" {
		return nil
	}
	o := s.options.Load()
	a, running := &o.Audio, make(chan struct{})
	markRunning := sync.OnceFunc(func() { close(running) })
	disconnect, err := o.Devices.cards.Connect(
		sound.Config{Device: device, Capture: capture, Rate: a.Rate, Channels: a.Channels, Buffer: a.Buffer, ExactRate: true},
		audio.User{Channel: a.Channel - 1, Meter: meter, Lost: s.fail, Frame: func(frame *dsp.Frame) {
			markRunning()
			serve(frame)
		}})
	if err != nil {
		return err
	}
	s.releases = append(s.releases, disconnect)
	select {
	case <-running:
	case <-s.ctx.Done():
	}
	return context.Cause(s.ctx)
}

func (s *session) key(now keying) {
	err := s.leads.key(now != unkeyed)
	if err != nil && now == unkeyed && s.keyed != unkeyed {
		s.faults.pttIsUnreleased(err)
	}
	s.keyed = now
}

// serve makes PTT follow the transmitter, until the session fails. The time limit is kept here, by the system's
// clock, so that it holds even if the sound device hangs.
func (s *session) serve() {
	limit := time.NewTimer(time.Hour)
	limit.Stop()
	defer limit.Stop()
	var timeLimit time.Duration
	s.tx.start()
	for s.ctx.Err() == nil {
		if now := s.tx.keying(); now != s.keyed {
			s.key(now)
			if now == unkeyed {
				limit.Stop()
			} else {
				timeLimit = s.options.Load().Transmit.TimeLimit
				limit.Reset(timeLimit)
			}
		}
		if s.followChannel() && s.leads.failure() == nil {
			s.report(nil)
		}
		select {
		case <-s.wake:
		case <-s.ctx.Done():
		case <-s.leads.lost:
			if err := s.leads.failure(); err != nil {
				s.fail(err)
			}
		case <-limit.C:
			if s.tx.expire(s.keyed) {
				s.log.Warn("PTT released at the time limit", "limit", timeLimit)
			}
		}
	}
}
