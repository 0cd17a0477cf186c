package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"
	"unicode"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/mcpt"
	"github.com/roipd/roipd/bridge/link"
)

const (
	// retryInterval is T100 and T101 of TS 24.380, and pollInterval T104.
	retryInterval = 200 * time.Millisecond
	pollInterval  = time.Second
	// answerLimit is how long the rack may leave every request or poll unanswered.
	answerLimit  = 5 * time.Second
	releaseTries = 5
	// A rack keeps what a sender says over a holder that has stopped and is timing out. So one that did not ask
	// for the floor takes a denial as final only after denialPatience.
	denialPatience = time.Second
	// maxAnswers bounds the messages that wait for a call to read them.
	maxAnswers = 32
)

// Talk returns these wrapped, with the rack's reason.
var (
	ErrDenied  = errors.New("the floor was denied")
	ErrRevoked = errors.New("the floor was revoked")
)

var errUnanswered = errors.New("no rack answered the request for the floor")

func refusal(kind error, m *mcpt.Message) error {
	text := strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return -1 // it may reach a terminal
	}, m.Text)
	return fmt.Errorf("%w: %s", kind, cmp.Or(text, fmt.Sprintf("cause %d", m.Cause)))
}

func (c *Client) sendFloor(m *mcpt.Message, to netip.AddrPort) {
	m.Sender = c.ssrc
	c.port.Send(m.Append(nil), to)
}

// receiveFloor is called from the goroutine of each port.
func (c *Client) receiveFloor(datagram []byte, from netip.AddrPort, now time.Time) {
	<-c.opened
	messages, err := mcpt.Parse(datagram)
	if err != nil {
		c.monitor.Drop(link.Malformed, from, "not a valid floor message", now)
		return
	}
	m, bid := &messages[0], c.bid.Load()
	switch {
	case m.Kind == mcpt.Taken || m.Kind == mcpt.Idle:
		if isListening := c.audience.note(messages, from, now); !isListening {
			return // an Ack would say that somebody is ready to hear
		}
	case m.Kind == mcpt.Granted && m.Has&mcpt.HasSSRC != 0 && m.SSRC != c.ssrc, !m.Kind.IsFromServer() && m.Kind != mcpt.Ack:
		return
	case bid != nil:
		select {
		case bid.answers <- m:
		default: // whatever matters is repeated
		}
	case c.options.Floor && (m.Kind == mcpt.Granted || m.Kind == mcpt.PositionInfo && m.Position != mcpt.NotQueued):
		c.sendFloor(&mcpt.Message{Kind: mcpt.Release}, from) // a request has outlived its call
		return
	}
	if m.WantsAck {
		c.sendFloor(mcpt.AckOf(m, 0, mcpt.Participant), from)
	}
}

// A bid is one call's dealings with the floor.
type bid struct {
	*Client
	call    bridge.CallInfo
	answers chan *mcpt.Message
	// onGrant is called when the voice may go.
	onGrant func()
	// inDoubt is set from a denial that may yet be taken back.
	inDoubt atomic.Bool

	isAnswered, wasGranted bool
	position               int
}

// ask gets the floor and keeps it until ctx is done. It returns why the call cannot go on.
func (b *bid) ask(ctx context.Context) error {
	request := &mcpt.Message{
		Kind: mcpt.Request, Has: mcpt.HasUser | mcpt.HasIndicator,
		User: mcpt.URI(b.call.Source), Indicator: mcpt.IndicatorOf(b.call.Emergency, b.call.Broadcast),
	}
	// question is nil while the floor is ours.
	question, heardAt := request, time.Now()
	b.sendFloor(question, b.rack())
	clock := time.NewTicker(retryInterval)
	defer clock.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case now := <-clock.C:
			if question != nil && now.Sub(heardAt) >= answerLimit {
				return errUnanswered
			} else if question == request || question != nil && now.Sub(heardAt) >= pollInterval {
				b.sendFloor(question, b.rack())
			}
		case m := <-b.answers:
			b.isAnswered = true
			isUnknown := m.Kind == mcpt.Revoke && m.Cause == mcpt.RevokeNoFloor || m.Kind == mcpt.PositionInfo && m.Position == mcpt.NotQueued
			switch {
			case isUnknown && question != request: // another rack has taken over
				question, heardAt = request, time.Now()
				b.sendFloor(question, b.rack())
			case isUnknown:
			case m.Kind == mcpt.Granted:
				question = nil
				b.grant(m)
			default:
				if err := b.setback(m, question == request, question == nil); err != nil {
					return err
				}
				if m.Kind == mcpt.PositionInfo && question != nil {
					question, heardAt = &mcpt.Message{Kind: mcpt.PositionRequest}, time.Now()
					b.queued(int(m.Position))
				}
			}
		}
	}
}

// setback returns the error, if any, that a message means in the present state.
func (b *bid) setback(m *mcpt.Message, isAsking, holds bool) error {
	switch {
	case m.Kind == mcpt.Revoke && (b.wasGranted || !isAsking): // any other is left over from the last call
		return refusal(ErrRevoked, m)
	case holds:
		return nil
	case m.Kind == mcpt.Deny && b.wasGranted:
		return refusal(ErrRevoked, m)
	case m.Kind == mcpt.Deny:
		return refusal(ErrDenied, m)
	case m.Kind == mcpt.PositionInfo && b.wasGranted:
		return fmt.Errorf("%w: somebody else got it during a takeover", ErrRevoked)
	default:
		return nil
	}
}

func (b *bid) grant(m *mcpt.Message) {
	if b.wasGranted {
		return
	}
	if b.wasGranted = true; b.call.Broadcast && m.Indicator&mcpt.Broadcast == 0 {
		b.monitor.Log.Warn("this is an ordinary call, since the entry may not announce")
	}
	b.onGrant()
	b.queued(0)
}

func (b *bid) queued(position int) {
	if position != b.position && b.options.Queued != nil {
		b.options.Queued(position)
	}
	b.position = position
}

// heed is ask for a call that just sends.
func (b *bid) heed(ctx context.Context) error {
	var denial error
	var final <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-final:
			return denial
		case m := <-b.answers:
			switch {
			case m.Kind == mcpt.Revoke && m.Cause == mcpt.RevokeNoFloor:
				return refusal(ErrDenied, m)
			case m.Kind == mcpt.Revoke:
				return refusal(ErrRevoked, m)
			case m.Kind == mcpt.Deny && final == nil:
				denial, final = refusal(ErrDenied, m), time.After(denialPatience)
			case m.Kind == mcpt.Granted || m.Kind == mcpt.PositionInfo:
				final = nil
				b.queued(int(m.Position))
			}
			b.inDoubt.Store(final != nil)
		}
	}
}

// release gives up the floor, or the place in its queue. If that is never heard, the rack times the call out.
func (b *bid) release() {
	release := &mcpt.Message{Kind: mcpt.Release, WantsAck: true}
	if b.sendFloor(release, b.rack()); !b.isAnswered {
		return
	}
	clock := time.NewTicker(retryInterval)
	defer clock.Stop()
	for tries := 1; tries < releaseTries; {
		select {
		case m := <-b.answers:
			if m.Kind == mcpt.Ack && m.Acked == mcpt.Release {
				return
			}
		case <-clock.C:
			b.sendFloor(release, b.rack())
			tries++
		}
	}
}

// A gate holds a call back until the floor has been granted. The group keeps what is said meanwhile.
type gate struct {
	bridge.Sink
	isOpen atomic.Bool
}

func (g *gate) Start(call *bridge.CallInfo, now time.Time) bool {
	return g.isOpen.Load() && g.Sink.Start(call, now)
}
