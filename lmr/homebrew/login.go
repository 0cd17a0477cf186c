package homebrew

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/backoff"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/login"
	"github.com/roipd/roipd/lmr/internal/peers"
)

const (
	// A step of the login is sent this often, and so many times, before the login starts over.
	stepInterval = 2 * time.Second
	stepTries    = 3
	pingInterval = 5 * time.Second
	pingTries    = 4

	// After a refusal, the wait before the next login doubles from the first to the last of these. A master that does
	// not answer is asked more often, so that it is found soon after it is back.
	firstBackoff = time.Second
	lastBackoff  = 30 * time.Second
	lastRetry    = login.MaxGap - stepInterval
)

// The reasons for which a login fails or ends wrap one of these.
var (
	ErrRefused  = errors.New("the master refused")
	ErrNoAnswer = errors.New("no answer from the master")
	ErrClosed   = errors.New("the master closed the link")
)

// Login is what it takes to log in to a master.
type Login struct {
	Identity
	Password string
	// Options is sent if it is not empty, and cut to fit a datagram. Its meaning is up to the master.
	Options string
}

// A step is the message that a client wants an answer to.
type step uint8

const (
	askingSalt step = iota
	proving
	configuring
	settingOptions
	pinging
)

const configRefusal = "the callsign, or the frequencies or another key of station"

// questions names the message of each step.
var questions = [...]string{
	askingSalt: "the login", proving: "the password", configuring: "the configuration", settingOptions: "the options", pinging: "pings",
}

// refusals says what a master most likely means by MSTNAK at each step.
var refusals = [...]string{
	askingSalt:     "this ID",
	proving:        "the password (or it has no room)",
	configuring:    configRefusal,
	settingOptions: "the options",
	pinging:        "a ping: it has forgotten the login",
}

// A client is the messages of a login to a master.
type client struct {
	*login.Client
	env     lmr.Env
	account Login
	master  *link.Remote
	// loggedIn and failed are called under the lock. isNew means that the last failure was for another reason.
	loggedIn func(master netip.AddrPort)
	failed   func(err error, isNew bool)

	step  step           // of the login that is active
	addr  netip.AddrPort // the master's, fixed for the length of a login
	salt  salt
	tries int // of the present step, without an answer
	// hasLasted means that a ping has been answered.
	hasLasted bool
	// retry spaces the logins that get no answer.
	retry backoff.Backoff
	// untold has the steps to be sent again, since the account has changed after them.
	untold []step

	doubt   doubt
	recheck bridge.Alarm
	// hasOffered means that a new login has been asked for beside the one that stands, and so a salt may come.
	hasOffered bool
}

func newMasterRoster(env lmr.Env) *peers.Roster {
	return peers.NewRoster(peers.Options{Env: env, Noun: "master", Keepalive: pingInterval})
}

func (c *client) start(roster *peers.Roster, now time.Time) {
	keepalive := login.Keepalive{Interval: pingInterval, MaxUnanswered: pingTries}
	c.retry = backoff.New(firstBackoff, lastRetry)
	c.recheck = c.env.NewAlarm(c.askAgain)
	c.Client = login.New(c.env, roster, c.master, c, keepalive, backoff.New(firstBackoff, lastBackoff))
	c.Lock()
	defer c.Unlock()
	if c.master.Addr().IsValid() {
		c.Begin(now)
	} else {
		c.Rest(login.Starting, firstBackoff, now) // the first lookup is under way
	}
}

func (c *client) id() dmrstream.Station { return dmrstream.Station(c.account.ID) }

func (c *client) Begin(now time.Time) {
	c.addr, c.untold, c.hasLasted = c.master.Addr(), nil, false
	if c.addr.IsValid() {
		c.enter(askingSalt, now)
	} else {
		c.fail(fmt.Errorf("%w: its name has not been resolved", ErrNoAnswer), now)
	}
}

func (c *client) enter(next step, now time.Time) {
	c.step, c.tries, c.doubt, c.hasOffered = next, 0, doubt{}, false
	if next == pinging {
		c.Succeed(now)
		c.loggedIn(c.addr)
	} else {
		c.ask(now)
	}
}

// ask sends the message of the present step.
func (c *client) ask(now time.Time) {
	c.tries++
	c.Await(stepInterval, now)
	c.sendStep(c.step)
}

func (c *client) sendStep(s step) {
	switch s {
	case askingSalt:
		c.send(tagLogin, nil)
	case proving:
		proof := c.salt.proof(c.account.Password)
		c.send(tagKey, proof[:])
	case configuring:
		c.send(tagConfig, c.account.config())
	case settingOptions:
		c.send(tagOptions, []byte(c.account.Options[:min(len(c.account.Options), maxOptions)]))
	}
}

func (c *client) send(t tag, body []byte) {
	c.env.Port.Send(message{t, c.id(), body}.appendTo(nil), c.addr)
}

func (c *client) Overdue(now time.Time) {
	switch {
	case c.tries < stepTries:
		c.ask(now)
	case c.step == settingOptions:
		c.enter(pinging, now) // some masters never answer options
	default:
		c.Lost(now)
	}
}

func (c *client) Ping() {
	c.send(tagPing, nil)
	c.awaitAnswer(0, time.Now())
	c.retell()
}

func (c *client) Lost(now time.Time) {
	if c.step != pinging {
		c.master.TryNext()
	}
	c.fail(fmt.Errorf("%w to %s", ErrNoAnswer, questions[c.step]), now)
}

func (c *client) fail(err error, now time.Time) {
	waits := &c.Backoff
	if errors.Is(err, ErrNoAnswer) {
		waits = &c.retry
	}
	c.failed(err, c.Fail(err.Error(), waits.Next(), now))
}

// goodbye explains MSTCL, with which some masters refuse a login.
func (c *client) goodbye() error {
	switch {
	case c.hasLasted:
		return ErrClosed
	case c.step == pinging:
		return fmt.Errorf("%w straight after the login; it may not take %s", ErrClosed, configRefusal)
	}
	return fmt.Errorf("%w during the login; it may not take %s", ErrClosed, refusals[c.step])
}

// hasReached reports whether a login is active, and at the step or past it.
func (c *client) hasReached(s step) bool { return c.IsActive() && c.step >= s }

var (
	faultNotMaster = drop.New(link.NotAllowed, "not from the master's address and port")
	faultNoLogin   = drop.New(link.Unauthenticated, "voice while we are not logged in")
	faultUnasked   = drop.New(link.Stale, "an answer to nothing that we are asking")
)

// receive handles a datagram, and reports whether it is voice that the caller should take.
func (c *client) receive(datagram []byte, from netip.AddrPort, now time.Time) (isVoice bool, fault *drop.Cause) {
	c.Lock()
	defer c.Unlock()
	switch {
	case from != c.addr && !c.master.Has(from):
		return false, faultNotMaster
	case !tagVoice.opens(datagram):
		return false, c.control(datagram, now)
	case !c.hasReached(settingOptions):
		return false, faultNoLogin
	}
	c.Server().Heard(now)
	c.doubt = doubt{}
	return true, nil
}

func (c *client) control(datagram []byte, now time.Time) *drop.Cause {
	msg, fault := parseMessage(datagram, toRepeater)
	switch {
	case fault != nil:
		return fault
	case !c.IsActive():
		return faultUnasked
	}
	switch msg.tag {
	case tagAck:
		return c.acknowledged(msg, len(datagram) == len(tagAck), now)
	case tagRefuse:
		c.TurnedAway()
		c.fail(fmt.Errorf("%w %s", ErrRefused, refusals[c.step]), now)
	case tagClose:
		c.TurnedAway()
		c.fail(c.goodbye(), now)
	case tagPong:
		// Only a login that has lasted earns a short wait: a master may let us in and throw us out at once.
		if c.step == pinging {
			c.Heard(now)
			c.hasLasted, c.doubt = true, doubt{}
			c.Backoff.Reset()
			c.retry.Reset()
		}
	}
	return nil
}

func (c *client) acknowledged(msg message, isBare bool, now time.Time) *drop.Cause {
	switch isOurs := isBare || msg.id == c.id(); {
	case c.step == askingSalt && isBare:
		return faultUnasked
	case c.step == askingSalt, c.hasOffered && !isOurs:
		c.salt, c.untold = msg.salt(), nil
		c.enter(proving, now)
	case c.step == pinging && isOurs && len(c.untold) > 0:
		c.untold, c.tries = c.untold[1:], 0
		c.retell()
	case c.step == pinging, !isOurs:
		return faultUnasked
	case c.step == configuring && c.account.Options == "":
		c.enter(pinging, now)
	default:
		c.enter(c.step+1, now)
	}
	return nil
}

// stop takes leave of the master. before is called first, under the lock, so that no login can come between.
func (c *client) stop(before func()) {
	c.Lock()
	defer c.Unlock()
	before()
	if c.hasReached(configuring) {
		c.send(tagLeave, nil)
	}
	c.Stop()
	c.recheck.Stop()
}
