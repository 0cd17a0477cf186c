package fne

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/roipd/roipd/internal/backoff"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/login"
	"github.com/roipd/roipd/lmr/internal/peers"
)

const (
	pingInterval = 5 * time.Second
	// linkLife lets two pings in a row go unanswered.
	linkLife = 3*pingInterval + pingInterval/2
	// The backoff doubles from firstRetry to lastRetry. A login has that long, up to a limit, and a refusal is followed by half of it.
	firstRetry = 2 * time.Second
	lastRetry  = 30 * time.Second
	// lookupWait is how soon a name that has no address yet is looked at again.
	lookupWait = 250 * time.Millisecond
	// reloginWait gives the lookup that precedes a new login a moment to finish.
	reloginWait = 500 * time.Millisecond
	// leaveWait keeps a login from overtaking the goodbye before it, among the FNE's workers.
	leaveWait = 100 * time.Millisecond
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

// A step is the message of a login that waits for its ack. Acks are told apart by nothing else.
type step uint8

const (
	askingSalt step = iota
	authorising
	configuring
	running
)

// A session is the messages of a login to an FNE.
type session struct {
	*login.Client
	wire          *wire
	log           *slog.Logger
	password      string
	configuration []byte

	step   step // of the login that is active
	stream uint32
	told   []byte // the configuration that it has sent
	salted []byte // the ack that brought the salt
}

func (s *session) start(env lmr.Env, roster *peers.Roster, now time.Time) {
	keepalive := login.Keepalive{Interval: pingInterval, MaxSilence: linkLife}
	s.Client = login.New(env, roster, s.wire.remote, s, keepalive, backoff.New(firstRetry, lastRetry))
	s.Lock()
	defer s.Unlock()
	s.Begin(now)
}

// Begin sets one deadline for all the steps, and none is sent twice.
func (s *session) Begin(now time.Time) {
	if !s.wire.remote.Addr().IsValid() {
		s.Rest("the FNE's name has not been resolved", lookupWait, now)
		return
	}
	s.step, s.stream = askingSalt, newStreamID()
	s.wire.send(opLogin, s.stream, 0, s.tagged("RPTL"))
	s.Await(min(s.Backoff.Next(), login.MaxGap-reloginWait), now)
}

func (s *session) Overdue(now time.Time) {
	s.wire.remote.TryNext()
	s.Lost(now)
}

// reconfigure takes what an FNE is told only as part of a login.
func (s *session) reconfigure(configuration []byte) {
	s.Lock()
	defer s.Unlock()
	if !bytes.Equal(configuration, s.configuration) {
		s.log.Info("the FNE will be told the new callsign or conventional by a new login, when no call is under way")
	}
	s.configuration = configuration
}

// Ping logs in again instead, if the FNE has yet to be told of a change and no call has passed since the last ping.
func (s *session) Ping() {
	isIdle := !s.wire.hasCarried.Swap(false)
	if isIdle && !bytes.Equal(s.told, s.configuration) {
		s.leave()
		s.Rest(login.Starting, leaveWait, time.Now())
		return
	}
	s.wire.send(opPing, newStreamID(), lastSequence, []byte{0})
}

func (s *session) leave() { s.wire.send(opLeave, newStreamID(), 0, []byte{0}) }

func (s *session) Lost(now time.Time) { s.fail("the FNE does not answer", reloginWait, now) }

func (s *session) tagged(tag string) []byte {
	return binary.BigEndian.AppendUint32([]byte(tag), uint32(s.wire.id))
}

func (s *session) fail(why string, wait time.Duration, now time.Time) {
	if s.Fail(why, wait, now) {
		s.log.Warn("not logged in to the FNE; trying again", "reason", why, "remote", s.wire.remote.String())
	}
}

// receive takes a control message.
func (s *session) receive(e *envelope, now time.Time) *drop.Cause {
	s.Lock()
	defer s.Unlock()
	if !s.IsActive() {
		return errStale
	}
	switch e.opcode {
	case opAck:
		return s.advance(e.message, now)
	case opNak:
		return s.refused(e.message, now)
	case opPong:
		s.Heard(now)
		s.Backoff.Reset()
	case opClosing:
		s.TurnedAway()
		s.fail("the FNE is closing down", s.Backoff.Peek()/2, now)
	default:
		return errUnsupported
	}
	return nil
}

func (s *session) advance(ack []byte, now time.Time) *drop.Cause {
	switch {
	case s.step == askingSalt && len(ack) < saltOffset+saltSize:
		return errShort
	case s.step == askingSalt:
		digest := sha256.Sum256(slices.Concat(ack[saltOffset:][:saltSize], []byte(s.password)))
		s.wire.send(opAuthorise, s.stream, 1, append(s.tagged("RPTK"), digest[:]...))
		s.salted = slices.Clone(ack)
	case s.step == running, bytes.Equal(ack, s.salted):
		return errStale
	case s.step == authorising:
		s.told = s.configuration
		s.wire.send(opConfigure, s.stream, lastSequence, append([]byte("RPTC\x00\x00\x00\x00"), s.configuration...))
	default:
		s.Succeed(now)
		s.log.Info("logged in to the FNE", "remote", s.wire.remote.String())
	}
	s.step++
	return nil
}

var errRefused = drop.New(errUnsupported.Reason, "the FNE refused a message: that mode is disabled, or it is illegal")

func (s *session) refused(nak []byte, now time.Time) *drop.Cause {
	reason := 0
	if len(nak) >= reasonOffset+2 {
		reason = int(binary.BigEndian.Uint16(nak[reasonOffset:]))
	}
	if s.step == running && (reason == modeDisabled || reason == illegalPacket) {
		return errRefused
	}
	why := fmt.Sprint("reason ", reason)
	if reason < len(nakReasons) {
		why = nakReasons[reason]
	}
	s.TurnedAway()
	s.fail("the FNE refused: "+why, s.Backoff.Peek()/2, now)
	return nil
}

// admits reports whether traffic may pass, which then counts as a sign of life. The FNE can swap the last ack
// with the traffic behind it.
func (s *session) admits(now time.Time) bool {
	s.Lock()
	defer s.Unlock()
	s.Heard(now)
	return s.IsActive() && s.step >= configuring
}

func (s *session) close() {
	s.Lock()
	defer s.Unlock()
	if s.State() == login.LoggedIn {
		s.leave()
	}
	s.Stop()
}
