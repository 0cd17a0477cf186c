package fne

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
)

const (
	pingInterval = 5 * time.Second
	// linkLife lets two pings in a row go unanswered.
	linkLife = 3*pingInterval + pingInterval/2
	// The time that a login has before the next one starts doubles from firstRetry to lastRetry.
	firstRetry = 2 * time.Second
	lastRetry  = 30 * time.Second
	// lookupWait is how soon a name that has no address yet is looked at again.
	lookupWait = 250 * time.Millisecond
	// reloginWait gives the lookup that precedes a new login a moment to finish.
	reloginWait = 500 * time.Millisecond
)

// Offsets in control messages.
const (
	saltOffset   = 6
	saltSize     = 4
	reasonOffset = 10
)

// Nak reasons that refuse one message and leave the login standing.
const (
	modeDisabled  = 1
	illegalPacket = 2
)

var nakReasons = [...]string{
	"no reason given", "that mode is disabled", "illegal packet", "wrong password, or not logged in", "wrong state",
	"bad configuration", "connection reset", "this peer ID is not allowed", "it is full", "duplicate connection",
}

// phase is what a session is waiting for. Acks are told apart by nothing else.
type phase uint8

const (
	resting phase = iota
	loggingIn
	authorising
	configuring
	running
	closed
)

// A session keeps the module logged in.
type session struct {
	wire          *wire
	log           *slog.Logger
	password      string
	configuration []byte

	mu      sync.Mutex // taken by sinks, so nothing under it calls a group
	alarm   bridge.Alarm
	phase   phase
	stream  uint32
	salted  []byte // the ack that brought the salt
	heard   time.Time
	retry   time.Duration
	trouble string
}

func (s *session) wake(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.phase == closed:
	case s.phase == running && now.Sub(s.heard) < linkLife:
		s.wire.send(opPing, newStreamID(), lastSequence, []byte{0})
		s.alarm.Set(now.Add(pingInterval))
	case s.phase == resting:
		s.login(now)
	default:
		s.rest("the FNE does not answer", reloginWait, now)
	}
}

func (s *session) login(now time.Time) {
	if !s.wire.remote.Addr().IsValid() {
		s.trouble = "the FNE's name has not been resolved"
		s.alarm.Set(now.Add(lookupWait))
		return
	}
	s.phase, s.stream = loggingIn, newStreamID()
	s.wire.send(opLogin, s.stream, 0, s.tagged("RPTL"))
	s.alarm.Set(now.Add(s.retry))
	s.retry = min(2*s.retry, lastRetry)
}

func (s *session) tagged(tag string) []byte {
	return binary.BigEndian.AppendUint32([]byte(tag), uint32(s.wire.id))
}

// rest gives up the login, and logs why unless that is no news.
func (s *session) rest(why string, wait time.Duration, now time.Time) {
	if s.phase == running || why != s.trouble {
		s.log.Warn("not logged in to the FNE; trying again", "reason", why, "remote", s.wire.remote.String())
	}
	s.phase, s.trouble = resting, why
	s.wire.remote.Refresh()
	s.alarm.Set(now.Add(wait))
}

// receive takes a control message.
func (s *session) receive(e *envelope, now time.Time) *fault {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.phase == resting || s.phase == closed {
		return errStale
	}
	switch e.opcode {
	case opAck:
		return s.advance(e.message, now)
	case opNak:
		return s.refused(e.message, now)
	case opPong:
		s.heard, s.retry = now, firstRetry
	case opClosing:
		s.rest("the FNE is closing down", s.retry/2, now)
	default:
		return errUnsupported
	}
	return nil
}

func (s *session) advance(ack []byte, now time.Time) *fault {
	switch {
	case s.phase == loggingIn && len(ack) < saltOffset+saltSize:
		return errShort
	case s.phase == loggingIn:
		digest := sha256.Sum256(slices.Concat(ack[saltOffset:][:saltSize], []byte(s.password)))
		s.wire.send(opAuthorise, s.stream, 1, append(s.tagged("RPTK"), digest[:]...))
		s.salted = slices.Clone(ack)
	case s.phase == running, bytes.Equal(ack, s.salted):
		return errStale
	case s.phase == authorising:
		s.wire.send(opConfigure, s.stream, lastSequence, append([]byte("RPTC\x00\x00\x00\x00"), s.configuration...))
	default:
		s.heard = now
		s.alarm.Set(now.Add(pingInterval))
		s.log.Info("logged in to the FNE", "remote", s.wire.remote.String())
	}
	s.phase++
	return nil
}

var errRefused = &fault{errUnsupported.reason, "the FNE refused a message: that mode is disabled, or it is illegal"}

func (s *session) refused(nak []byte, now time.Time) *fault {
	reason := 0
	if len(nak) >= reasonOffset+2 {
		reason = int(binary.BigEndian.Uint16(nak[reasonOffset:]))
	}
	if s.phase == running && (reason == modeDisabled || reason == illegalPacket) {
		return errRefused
	}
	why := fmt.Sprint("reason ", reason)
	if reason < len(nakReasons) {
		why = nakReasons[reason]
	}
	s.rest("the FNE refused: "+why, s.retry/2, now)
	return nil
}

// admits reports whether traffic may pass, which then counts as a sign of life. The FNE can swap the last ack
// with the traffic behind it.
func (s *session) admits(now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.heard = now
	return s.phase == running || s.phase == configuring
}

func (s *session) status() lmr.Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.phase == running {
		return lmr.Status{Up: true, Peers: 1}
	}
	return lmr.Status{Reason: s.trouble}
}

func (s *session) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.phase == running {
		s.wire.send(opLeave, newStreamID(), 0, []byte{0})
	}
	s.phase, s.trouble = closed, "closed"
	s.alarm.Stop()
}
