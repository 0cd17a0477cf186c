package dv3000

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/roipd/roipd/internal/backoff"
)

const (
	firstRetry   = 100 * time.Millisecond
	longestRetry = 10 * time.Second
	// stableAfter is how long a device must work for its next failure to be retried promptly.
	stableAfter = 30 * time.Second
)

// device keeps one chip in service.
type device struct {
	config Device
	log    *slog.Logger
	work   chan struct{} // a lane may have something to send

	mu     *sync.Mutex // the pool's; guards what follows
	lanes  []*lane     // empty while the device is down
	stalls uint64
}

func (d *device) wake() {
	select {
	case d.work <- struct{}{}:
	default:
	}
}

func (d *device) run(ctx context.Context, dial dialer) {
	retry, reported := backoff.New(firstRetry, longestRetry), ""
	for {
		began := time.Now()
		wasUp, err := d.connect(ctx, dial)
		if ctx.Err() != nil {
			return
		}
		if wasUp && time.Since(began) >= stableAfter {
			retry.Reset()
		}
		// A device that stays away is reported once for each cure: its error text can vary with every attempt.
		if cure := d.config.cure(err); wasUp || cure != reported {
			d.log.Warn("hardware vocoder is down; trying again", "error", err, "cure", cure)
			reported = cure
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(retry.Next()):
		}
	}
}

// connect resets the chip and serves it until it fails.
func (d *device) connect(ctx context.Context, dial dialer) (wasUp bool, err error) {
	l, err := dial(d.config, ctx)
	if err != nil {
		return false, err
	}
	s := startSession(ctx, d, l)
	defer s.close()
	product, channels, err := s.handshake()
	if err != nil {
		return false, err
	}
	d.up(channels)
	d.log.Info("hardware vocoder is up", "product", product, "channels", len(channels))
	err = s.serve()
	d.down(errors.Is(err, errStalled))
	return true, err
}

func (d *device) up(channels []int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, channel := range channels {
		for _, way := range directions {
			d.lanes = append(d.lanes, &lane{device: d, channel: channel, way: way})
		}
	}
}

// down takes the lanes away from their calls, which go on without them.
func (d *device) down(stalled bool) {
	var orphans []*stage
	d.mu.Lock()
	for _, l := range d.lanes {
		if l.holder != nil {
			l.holder.loseLane()
			orphans = append(orphans, l.holder)
		}
	}
	d.lanes = nil
	if stalled {
		d.stalls++
	}
	d.mu.Unlock()
	for _, s := range orphans {
		s.ready()
	}
}

// deliver hands a speech or channel packet to the lane that it answers.
func (d *device) deliver(a answer) {
	var served *stage
	d.mu.Lock()
	for _, l := range d.lanes {
		if l.way.out.kind != a.kind || max(l.channel, 0) != a.channel {
			continue
		}
		// An answer of the wrong shape does not count, so a chip at another rate stalls and is set up afresh.
		if frame := l.way.out.frame(a); frame != nil {
			served = l.answer(frame)
		}
	}
	d.mu.Unlock()
	d.wake()
	if served != nil {
		served.ready()
	}
}
