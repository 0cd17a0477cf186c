package p25

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/backoff"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/login"
	"github.com/roipd/roipd/lmr/internal/p25call"
	"github.com/roipd/roipd/lmr/internal/peers"
)

const (
	pollInterval = 5 * time.Second
	// linkLife lets two polls in a row go unanswered.
	linkLife = 3*pollInterval + pollInterval/2
	// While the link is down, the wait between polls doubles from firstRetry to lastRetry.
	firstRetry = 500 * time.Millisecond
	lastRetry  = login.MaxGap

	defaultCallsign = "ROIPD"
)

// PeerOptions configure a link to a reflector.
type PeerOptions struct {
	CallOptions
	// Remote is the reflector. Nothing is accepted from any other host or port.
	Remote *link.Remote
	// Callsign is shown by the reflector: up to ten characters, and ROIPD if empty.
	Callsign string
}

type peer struct {
	station
	remote   *link.Remote
	callsign string // under the login's lock
	login    *login.Client

	// Under the receiving lock.
	receiver *p25call.Receiver
	from     netip.AddrPort
}

// NewPeer returns a module that links to a reflector, as a gateway does, and keeps trying for ever. The
// reflector's port is one talk group, so the module takes one leg.
func NewPeer(env lmr.Env, options PeerOptions) lmr.Module {
	p := &peer{remote: options.Remote}
	p.setCallsign(options.Callsign)
	p.open(env, p25call.Options{Outlet: p}, peers.Options{Noun: "reflector", Keepalive: pollInterval})
	p.tune(options.CallOptions, bridge.RadioFilter{}, link.Allow{})
	keepalive := login.Keepalive{Interval: pollInterval, MaxSilence: linkLife}
	p.login = login.New(env, p.roster, p.remote, p, keepalive, backoff.New(firstRetry, lastRetry))
	p.receiver = p.calls.NewReceiver(0, p.login.Server(), &p.from)
	p.login.Lock()
	defer p.login.Unlock()
	p.Begin(time.Now())
	return p
}

func (p *peer) setCallsign(callsign string) {
	p.callsign = fmt.Sprintf("%-*s", callsignSize, cmp.Or(callsign, defaultCallsign))[:callsignSize]
}

// Begin sends a poll. The reflector's echo of it is the whole login.
func (p *peer) Begin(now time.Time) {
	p.announce(pollType)
	p.remote.Refresh()
	p.login.Await(p.login.Backoff.Next(), now)
}

func (p *peer) Overdue(now time.Time) {
	p.remote.TryNext()
	p.Begin(now)
}

func (p *peer) Ping() { p.announce(pollType) }

func (p *peer) Lost(now time.Time) {
	p.env.Monitor.Log.Warn("the reflector has stopped answering; trying again", "remote", p.remote.String())
	p.login.Backoff.Reset()
	p.Begin(now)
}

func (p *peer) announce(recordType byte) {
	if to := p.remote.Addr(); to.IsValid() {
		p.env.Port.Send(append([]byte{recordType}, p.callsign...), to)
	}
}

func (p *peer) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	k, ok := p.admit(datagram, from, p.remote.Has(from), now)
	switch {
	case ok && k == poll:
		p.echoed(from, now)
	case ok:
		p.heard(now)
		p.calls.Receiving.Lock()
		defer p.calls.Receiving.Unlock()
		p.from = from
		deliver(p.receiver, k, datagram, now)
	}
}

// heard takes voice for a sign of life. Only an echo shows that the reflector still has us linked.
func (p *peer) heard(now time.Time) {
	if p.login.IsLoggedIn() {
		p.login.Server().Heard(now)
	}
}

func (p *peer) echoed(from netip.AddrPort, now time.Time) {
	p.login.Lock()
	defer p.login.Unlock()
	p.login.Heard(now)
	if p.login.State() == login.LoggingIn {
		p.remote.Prefer(from) // the echo may be of a poll to the address before
		p.login.Succeed(now)
		p.env.Monitor.Log.Info("linked to the reflector", "remote", p.remote.String())
	}
}

func (p *peer) Hindrance(bridge.GroupID, bool, time.Time) bridge.Miss {
	if p.login.IsLoggedIn() {
		return ""
	}
	return bridge.MissNoPeer
}

func (p *peer) Send(record []byte, _ *p25call.Audience, _ time.Time) {
	p.env.Port.Send(record, p.remote.Addr())
}

func (p *peer) Status() lmr.Status {
	switch status := p.login.Status(); {
	case status.Up, p.login.IsLoggedIn():
		return status
	case !p.remote.Addr().IsValid():
		return lmr.Status{Reason: "the reflector's name has not been resolved"}
	}
	return lmr.Status{Reason: "the reflector does not answer"}
}

func (p *peer) Close() {
	p.calls.Close(time.Now())
	p.login.Lock()
	defer p.login.Unlock()
	if p.login.State() != login.Stopped {
		p.login.Stop()
		p.announce(unlinkType)
	}
}
