// Package login keeps a module logged in to a server, and tries again for ever. It has the state, the timer, the
// keepalive, the backoff and the status. A link adds the messages, as a Protocol.
package login

import (
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/backoff"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// State is where a client stands. Stop leads from any state to Stopped.
//
//	Resting ──Await──▶ LoggingIn ──Succeed──▶ LoggedIn
//	   ▲                 │   ▲                  │  │
//	   │                 │   └──────Await───────┘  │
//	   └───Rest, Fail────┴─────────────────────────┘
type State uint8

// The states.
const (
	Resting State = iota
	LoggingIn
	LoggedIn
	Stopped
)

// Starting is the reason in a client's status until its first login has succeeded or failed.
const Starting = "logging in"

// MaxGap is the longest that a server which does not answer goes unasked, so that it is joined within 10 s of its return.
const MaxGap = 7 * time.Second

// A Protocol sends the messages of a login. The client's timer calls it, under the client's lock. Every method but
// Ping must go on to call Await, Succeed, Rest or Fail.
type Protocol interface {
	// Begin starts a login, when a rest is over.
	Begin(now time.Time)
	// Overdue is called when an answer that was awaited has not come.
	Overdue(now time.Time)
	// Ping sends a keepalive.
	Ping()
	// Lost is called when the server has stopped answering keepalives.
	Lost(now time.Time)
}

// Keepalive says how a login is watched. It is lost when a ping is due and either limit has been reached. A limit of
// zero is none. Before that, the server is silent when it has missed three answers.
type Keepalive struct {
	Interval      time.Duration
	MaxSilence    time.Duration
	MaxUnanswered int
}

// A Client is one login. Its lock guards its protocol's state too, and must be held for every method that does not say otherwise.
// Sinks call Status under a group's lock, so nothing under the client's may call a group.
type Client struct {
	sync.Mutex
	// Backoff is the protocol's to draw its waits from, and to reset.
	Backoff backoff.Backoff

	protocol  Protocol
	server    *link.Remote
	roster    *peers.Roster
	peer      *peers.Peer
	keepalive Keepalive
	alarm     bridge.Alarm

	state      State
	reason     string // why it is not logged in
	due        time.Time
	lastHeard  time.Time
	unanswered int
}

// New returns a client that rests until its protocol's Begin is called. The roster's keepalive must be the client's.
func New(env lmr.Env, roster *peers.Roster, server *link.Remote, protocol Protocol, keepalive Keepalive, retry backoff.Backoff) *Client {
	c := &Client{Backoff: retry, protocol: protocol, roster: roster, server: server, keepalive: keepalive, reason: Starting}
	c.alarm = env.NewAlarm(c.ring)
	c.peer = c.roster.NewPeer(server, time.Time{})
	return c
}

func (c *Client) State() State { return c.state }

// Roster has the server, from the first login until it turns us away. It needs no lock.
func (c *Client) Roster() *peers.Roster { return c.roster }

// Server needs no lock.
func (c *Client) Server() *peers.Peer { return c.peer }

// IsLoggedIn takes the lock. Unlike the status, it holds while the server is silent.
func (c *Client) IsLoggedIn() bool {
	c.Lock()
	defer c.Unlock()
	return c.state == LoggedIn
}

// IsActive reports whether a login stands or is under way, so that the server's messages mean something.
func (c *Client) IsActive() bool { return c.state == LoggingIn || c.state == LoggedIn }

// Await notes that a message has been sent, whose answer is due within the wait.
func (c *Client) Await(wait time.Duration, now time.Time) { c.enter(LoggingIn, now.Add(wait)) }

// Succeed notes that the server has let us in, and starts the keepalives.
func (c *Client) Succeed(now time.Time) {
	c.reason = ""
	c.enter(LoggedIn, now.Add(c.keepalive.Interval))
	c.Heard(now)
	c.peer.Join(peers.Description{}, now)
}

// Heard notes a sign of life from the server.
func (c *Client) Heard(now time.Time) {
	c.lastHeard, c.unanswered = now, 0
	if c.state == LoggedIn {
		c.peer.Heard(now)
	}
}

// TurnedAway notes that the server has refused us or said goodbye, and so is not silent. Rest or Fail must follow.
func (c *Client) TurnedAway() { c.peer.Leave() }

// Rest puts off the next login.
func (c *Client) Rest(reason string, wait time.Duration, now time.Time) {
	c.reason = reason
	c.enter(Resting, now.Add(wait))
}

// Fail is Rest, and has the server's name looked up again. It reports whether the reason is new, and so worth a line
// in the log.
func (c *Client) Fail(reason string, wait time.Duration, now time.Time) (isNew bool) {
	isNew = reason != c.reason
	c.server.Refresh()
	c.Rest(reason, wait, now)
	return isNew
}

// Stop ends the client for good. It sends nothing.
func (c *Client) Stop() {
	c.state, c.reason = Stopped, "closed"
	c.alarm.Stop()
	c.peer.Leave()
	c.roster.Close()
}

// Status takes the lock.
func (c *Client) Status() lmr.Status {
	c.Lock()
	defer c.Unlock()
	if c.state == LoggedIn {
		return c.roster.Status(Starting)
	}
	return lmr.Status{Reason: c.reason}
}

func (c *Client) enter(state State, due time.Time) {
	if state != LoggedIn && c.peer.IsLiving() {
		c.peer.Leave() // a silent server stays on the roster, so that its alarm lasts
	}
	c.state, c.due = state, due
	c.alarm.Set(due)
}

func (c *Client) ring(now time.Time) {
	c.Lock()
	defer c.Unlock()
	switch {
	case c.state == Stopped, now.Before(c.due):
	case c.state == Resting:
		c.protocol.Begin(now)
	case c.state == LoggingIn:
		c.protocol.Overdue(now)
	case c.isLost(now):
		c.protocol.Lost(now)
	default:
		c.unanswered++
		c.enter(LoggedIn, now.Add(c.keepalive.Interval))
		c.peer.Asked(now)
		c.protocol.Ping()
	}
}

func (c *Client) isLost(now time.Time) bool {
	k := c.keepalive
	return k.MaxSilence != 0 && now.Sub(c.lastHeard) >= k.MaxSilence || k.MaxUnanswered != 0 && c.unanswered >= k.MaxUnanswered
}
