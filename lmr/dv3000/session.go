package dv3000

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"
)

const (
	// answerTimeout is over twice the time that the slowest serial line needs for a full window, both ways.
	answerTimeout = 200 * time.Millisecond
	// probeInterval is how soon an idle device that has gone away is noticed.
	probeInterval = 5 * time.Second
)

var (
	errStalled   = fmt.Errorf("no answer within %v", answerTimeout)
	errRestarted = errors.New("the chip was reset by someone else")
)

// session is one connection to a chip, from its reset to its failure.
type session struct {
	device   *device
	link     link
	ctx      context.Context // ends, with the reason, when the link fails or the pool closes
	cancel   context.CancelCauseFunc
	controls chan answer
	readDone chan struct{}

	// Control answers are matched by their field alone, so one request is out at a time.
	asked    byte // the field whose answer is awaited, or 0
	askedAt  time.Time
	clearing *lane // the lane that a fieldClear is for
	buffer   []byte
}

func startSession(ctx context.Context, d *device, l link) *session {
	s := &session{
		device: d, link: l, controls: make(chan answer, 4), readDone: make(chan struct{}),
		buffer: make([]byte, 0, maxPacketSize),
	}
	s.ctx, s.cancel = context.WithCancelCause(ctx)
	go s.read()
	return s
}

func (s *session) close() {
	s.cancel(nil)
	_ = s.link.Close() // the link has failed or is not wanted, so there is nothing to do about an error
	<-s.readDone
}

func (s *session) read() {
	defer close(s.readDone)
	for {
		raw, err := s.link.read()
		if err != nil {
			s.cancel(err)
			return
		}
		switch a, ok := parseAnswer(raw); {
		case !ok:
		case a.kind != controlPacket:
			s.device.deliver(a)
		default:
			a.fields = bytes.Clone(a.fields)
			select {
			case s.controls <- a:
			case <-s.ctx.Done():
			}
		}
	}
}

// serve sends the lanes' frames and watches for their answers, until something fails.
func (s *session) serve() error {
	s.askedAt = time.Now()
	timer := time.NewTimer(probeInterval)
	defer timer.Stop()
	for {
		select {
		case <-s.ctx.Done():
			return context.Cause(s.ctx)
		case a := <-s.controls:
			if err := s.takeControl(a); err != nil {
				return err
			}
		case <-s.device.work:
		case <-timer.C:
		}
		now := time.Now()
		for packet := s.nextRequest(now); len(packet) > 0; packet = s.nextRequest(now) {
			if _, err := s.link.Write(packet); err != nil {
				return err
			}
		}
		wake := s.askedAt.Add(probeInterval)
		if oldest, waiting := s.oldestRequest(); waiting {
			if wake = oldest.Add(answerTimeout); !now.Before(wake) {
				return errStalled
			}
		}
		timer.Reset(wake.Sub(now))
	}
}

func (s *session) takeControl(a answer) error {
	switch a.fields[0] {
	case fieldReady:
		return errRestarted
	case s.asked:
		s.asked = 0
		if s.clearing != nil {
			s.device.mu.Lock()
			s.clearing.stale, s.clearing = false, nil
			s.device.mu.Unlock()
		}
	}
	return nil
}

// nextRequest returns the next packet to send, or none.
func (s *session) nextRequest(now time.Time) []byte {
	s.device.mu.Lock()
	defer s.device.mu.Unlock()
	idle := s.asked == 0
	for _, l := range s.device.lanes {
		if packet := l.appendRequest(s.buffer, now); len(packet) > 0 {
			return packet
		}
		if l.stale && l.unanswered == 0 && s.asked == 0 {
			s.asked, s.askedAt, s.clearing = fieldClear, now, l
			return appendControl(s.buffer, l.channel, fieldClear, l.way.clearFlag)
		}
		idle = idle && l.holder == nil && l.unanswered == 0
	}
	if now.Sub(s.askedAt) < probeInterval || s.asked != 0 {
		return nil
	}
	s.askedAt = now
	if !idle {
		return nil // frames show that the chip is there
	}
	s.asked = fieldProduct
	return appendControl(s.buffer, noChannel, fieldProduct)
}

// oldestRequest returns when the request that has waited longest was sent.
func (s *session) oldestRequest() (sentAt time.Time, waiting bool) {
	s.device.mu.Lock()
	defer s.device.mu.Unlock()
	sentAt, waiting = s.askedAt, s.asked != 0
	for _, l := range s.device.lanes {
		if l.unanswered > 0 && (!waiting || l.sentAt[0].Before(sentAt)) {
			sentAt, waiting = l.sentAt[0], true
		}
	}
	return sentAt, waiting
}
