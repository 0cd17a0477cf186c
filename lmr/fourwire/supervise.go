package fourwire

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/lmr/fourwire/internal/audio"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
	"github.com/roipd/roipd/lmr/fourwire/internal/line"
	"github.com/roipd/roipd/lmr/fourwire/sound"
)

// The wait between tries doubles, and starts afresh after a session that outlasted stableTime.
const (
	minRetry, maxRetry = 250 * time.Millisecond, 4 * time.Second
	stableTime         = 10 * time.Second
)

func (p *Port) supervise(ctx context.Context) {
	var ptt pttLead
	defer ptt.release()
	for wait := minRetry; ctx.Err() == nil; wait = min(2*wait, maxRetry) {
		began := time.Now()
		s := &session{Port: p, ptt: &ptt}
		s.ctx, s.fail = context.WithCancelCause(ctx)
		if s.run(ctx); time.Since(began) > stableTime {
			wait = minRetry
		}
		sleep(ctx, wait)
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// pttLead outlives the sessions that fail for other reasons, because opening a serial port keys its radio for an
// instant. With no DC lead it does nothing.
type pttLead struct {
	output *line.Output
	alive  context.Context
	fail   context.CancelCauseFunc
}

func (l *pttLead) open(o *Options) (err error) {
	if l.releaseIfLost(); l.output != nil {
		return nil
	}
	if l.alive, l.fail = context.WithCancelCause(context.Background()); o.PTT.Type.isWired() {
		l.output, err = o.Devices.lines.Output(o.spec(o.PTT), l.fail)
	}
	return err
}

func (l *pttLead) set(keyed bool) {
	if l.output == nil {
		return
	}
	if err := l.output.Set(keyed); err != nil {
		l.fail(err)
	}
}

func (l *pttLead) releaseIfLost() {
	if l.output != nil && l.alive.Err() != nil {
		l.release()
	}
}

func (l *pttLead) release() {
	if l.output != nil {
		l.output.Release()
		l.output = nil
	}
}

// A session lasts from opening a port's devices until one of them fails.
type session struct {
	*Port
	ptt  *pttLead
	ctx  context.Context
	fail context.CancelCauseFunc

	selectors []*line.Output
	releases  []func()
	steering  steering
}

// run is the one way in and out of service, so every end releases PTT, and does so first.
func (s *session) run(port context.Context) {
	if err := s.open(); err != nil {
		s.fail(err)
	} else {
		s.serve()
	}
	s.tx.stop()
	s.ptt.set(false)
	s.rx.stop()
	if port.Err() == nil {
		s.report(context.Cause(s.ctx))
	}
	s.steering.stop()
	for _, release := range slices.Backward(s.releases) {
		release()
	}
	s.ptt.releaseIfLost()
	s.rx.meter.reset()
	s.tx.meter.reset()
}

func (s *session) open() error {
	o := &s.options
	if err := s.ptt.open(o); err != nil {
		return err
	}
	for _, pin := range o.Steering.Pins {
		selector, err := o.Devices.lines.Output(o.spec(o.Steering.lead(pin)), s.fail)
		if err != nil {
			return err
		}
		s.selectors, s.releases = append(s.selectors, selector), append(s.releases, selector.Release)
	}
	var cor func() bool
	if o.COR.Type.isWired() {
		isActive, release, err := o.Devices.lines.Input(o.spec(o.COR), s.fail)
		if err != nil {
			return err
		}
		cor, s.releases = isActive, append(s.releases, release)
	}
	s.holdForSteering()
	s.rx.start(cor)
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
	a, running := &s.options.Audio, make(chan struct{})
	markRunning := sync.OnceFunc(func() { close(running) })
	disconnect, err := s.options.Devices.cards.Connect(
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

// serve makes PTT follow the transmitter, until the session fails. The time limit is kept here, by the system's
// clock, so that it holds even if the sound device hangs.
func (s *session) serve() {
	limit := time.NewTimer(time.Hour)
	limit.Stop()
	defer limit.Stop()
	var keyed keying
	s.tx.start()
	for s.ctx.Err() == nil {
		if now := s.tx.keying(); now != keyed {
			keyed = now
			if s.ptt.set(keyed != unkeyed); keyed == unkeyed {
				limit.Stop()
			} else {
				limit.Reset(s.options.Transmit.TimeLimit)
			}
		}
		if s.followChannel() && s.ptt.alive.Err() == nil {
			s.report(nil)
		}
		select {
		case <-s.wake:
		case <-s.ctx.Done():
		case <-s.ptt.alive.Done():
			s.fail(context.Cause(s.ptt.alive))
		case <-limit.C:
			if s.tx.expire(keyed) {
				s.log.Warn("PTT released at the time limit", "limit", s.options.Transmit.TimeLimit)
			}
		}
	}
}
