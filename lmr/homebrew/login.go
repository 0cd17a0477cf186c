package homebrew

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
)

const (
	// A step of the login is sent this often, and so many times, before the login starts over.
	stepInterval = 2 * time.Second
	stepTries    = 3
	pingInterval = 5 * time.Second
	pingTries    = 4

	// The wait before the next login doubles from the first to the last of these.
	firstBackoff = time.Second
	lastBackoff  = 30 * time.Second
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
	resting step = iota // between two logins
	askingSalt
	proving
	configuring
	settingOptions
	running
	stopped
)

// refusals says what a master most likely means by MSTNAK at each step.
var refusals = [...]string{
	askingSalt:     "this ID",
	proving:        "the password (or it has no room)",
	configuring:    "the callsign or another part of the configuration",
	settingOptions: "the options",
	running:        "a ping: it has forgotten the login",
}

// A client logs in to a master and stays logged in, trying for ever.
type client struct {
	env    lmr.Env
	login  Login
	master *link.Remote
	// changed is told of every login, with a nil error, and of every failure. It is called under the lock.
	changed func(master netip.AddrPort, err error)

	mu    sync.Mutex
	step  step
	addr  netip.AddrPort // the master's, fixed for the length of a login
	salt  salt
	tries int // of the present step, without an answer
	// backoff is the wait after the next failure.
	backoff time.Duration
	due     time.Time
	alarm   bridge.Alarm
}

func (c *client) start(now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.backoff, c.alarm = firstBackoff, c.env.NewAlarm(c.ring)
	if c.master.Addr().IsValid() {
		c.begin(now)
	} else {
		c.wake(now.Add(firstBackoff)) // the first lookup is under way
	}
}

func (c *client) id() dmrd.Station { return dmrd.Station(c.login.ID) }

func (c *client) begin(now time.Time) {
	if c.addr = c.master.Addr(); c.addr.IsValid() {
		c.enter(askingSalt, now)
	} else {
		c.fail(fmt.Errorf("%w: its name has not been resolved", ErrNoAnswer), now)
	}
}

func (c *client) enter(next step, now time.Time) {
	c.step, c.tries = next, 0
	if next == running {
		c.changed(c.addr, nil)
		c.wake(now.Add(pingInterval))
	} else {
		c.ask(now)
	}
}

// ask sends the message of the present step.
func (c *client) ask(now time.Time) {
	msg, wait := message{id: c.id()}, stepInterval
	switch c.step {
	case askingSalt:
		msg.tag = tagLogin
	case proving:
		proof := c.salt.proof(c.login.Password)
		msg.tag, msg.body = tagKey, proof[:]
	case configuring:
		msg.tag, msg.body = tagConfig, c.login.config()
	case settingOptions:
		msg.tag, msg.body = tagOptions, []byte(c.login.Options[:min(len(c.login.Options), maxOptions)])
	default:
		msg.tag, wait = tagPing, pingInterval
	}
	c.tries++
	c.wake(now.Add(wait))
	c.env.Port.Send(msg.appendTo(nil), c.addr)
}

func (c *client) wake(at time.Time) {
	c.due = at
	c.alarm.Set(at)
}

func (c *client) ring(now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.step == stopped, now.Before(c.due):
	case c.step == resting:
		c.begin(now)
	case c.step == running && c.tries < pingTries, c.step != running && c.tries < stepTries:
		c.ask(now)
	case c.step == settingOptions:
		c.enter(running, now) // some masters never answer options
	default:
		c.fail(ErrNoAnswer, now)
	}
}

func (c *client) fail(err error, now time.Time) {
	c.step = resting
	c.master.Refresh()
	c.wake(now.Add(c.backoff))
	c.backoff = min(2*c.backoff, lastBackoff)
	c.changed(c.addr, err)
}

var (
	faultNotMaster = &dmrd.Fault{Reason: link.NotAllowed, Detail: "not from the master's address and port"}
	faultNoLogin   = &dmrd.Fault{Reason: link.Unauthenticated, Detail: "voice while we are not logged in"}
	faultUnasked   = &dmrd.Fault{Reason: link.Stale, Detail: "an answer to nothing that we are asking"}
)

// receive handles a datagram, and reports whether it is voice that the caller should take.
func (c *client) receive(datagram []byte, from netip.AddrPort, now time.Time) (isVoice bool, fault *dmrd.Fault) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case from != c.addr:
		return false, faultNotMaster
	case !tagVoice.opens(datagram):
		return false, c.control(datagram, now)
	case c.step != running && c.step != settingOptions:
		return false, faultNoLogin
	}
	return true, nil
}

func (c *client) control(datagram []byte, now time.Time) *dmrd.Fault {
	msg, fault := parseMessage(datagram, toRepeater)
	switch {
	case fault != nil:
		return fault
	case c.step == resting, c.step == stopped:
		return faultUnasked
	}
	switch msg.tag {
	case tagAck:
		return c.acknowledged(msg, now)
	case tagRefuse:
		c.fail(fmt.Errorf("%w %s", ErrRefused, refusals[c.step]), now)
	case tagClose:
		c.fail(ErrClosed, now)
	case tagPong:
		// Only a login that has lasted earns a short wait: a master may let us in and throw us out at once.
		if c.step == running {
			c.tries, c.backoff = 0, firstBackoff
		}
	}
	return nil
}

func (c *client) acknowledged(msg message, now time.Time) *dmrd.Fault {
	switch {
	case c.step == askingSalt:
		c.salt = msg.salt()
		c.enter(proving, now)
	case c.step == running, msg.id != c.id():
		return faultUnasked
	case c.step == configuring && c.login.Options == "":
		c.enter(running, now)
	default:
		c.enter(c.step+1, now)
	}
	return nil
}

// stop takes leave of the master. before is called first, under the lock, so that no login can come between.
func (c *client) stop(before func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	before()
	c.alarm.Stop()
	if c.step > proving && c.step != stopped {
		c.env.Port.Send(message{tag: tagLeave, id: c.id()}.appendTo(nil), c.addr)
	}
	c.step = stopped
}
