package p25

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
)

const (
	pollInterval = 5 * time.Second
	// linkLife lets two polls in a row go unanswered.
	linkLife = 3*pollInterval + pollInterval/2
	// While the link is down, the wait between polls doubles from firstRetry to lastRetry.
	firstRetry = 500 * time.Millisecond
	lastRetry  = 10 * time.Second

	defaultCallsign = "ROIPD"
)

// PeerOptions configure a link to a reflector.
type PeerOptions struct {
	CallOptions
	// Remote is the reflector. Nothing is accepted from any other address or port.
	Remote *link.Remote
	// Callsign is shown by the reflector: up to ten characters, and ROIPD if empty.
	Callsign string
}

type peer struct {
	station
	remote   *link.Remote
	callsign string

	// Under the receiving lock.
	stream *stream
	from   netip.AddrPort

	// Under the line's lock.
	alarm    bridge.Alarm
	answered time.Time
	linked   bool
	retry    time.Duration
	closed   bool
}

// NewPeer returns a module that links to a reflector, as a gateway does, and keeps trying for ever. The
// reflector's port is one talk group, so the module takes one leg.
func NewPeer(env lmr.Env, options PeerOptions) lmr.Module {
	p := &peer{remote: options.Remote, retry: firstRetry}
	p.callsign = fmt.Sprintf("%-*s", callsignSize, cmp.Or(options.Callsign, defaultCallsign))[:callsignSize]
	p.env, p.calls, p.line.audience = env, options.CallOptions, p
	p.stream = p.newStream(0, &p.from)
	p.alarm = env.NewAlarm(p.poll)
	p.poll(time.Now())
	return p
}

func (p *peer) poll(now time.Time) {
	p.line.mu.Lock()
	defer p.line.mu.Unlock()
	if p.closed {
		return
	}
	if p.linked && now.Sub(p.answered) >= linkLife {
		p.linked, p.retry = false, firstRetry
		p.env.Monitor.Log.Warn("the reflector has stopped answering; trying again", "remote", p.remote.String())
	}
	p.announce(pollType)
	if p.linked {
		p.alarm.Set(now.Add(pollInterval))
		return
	}
	p.remote.Refresh()
	p.alarm.Set(now.Add(p.retry))
	p.retry = min(2*p.retry, lastRetry)
}

func (p *peer) announce(recordType byte) {
	if to := p.remote.Addr(); to.IsValid() {
		p.env.Port.Send(append([]byte{recordType}, p.callsign...), to)
	}
}

func (p *peer) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	k, ok := p.admit(datagram, from, from == p.remote.Addr(), now)
	switch {
	case ok && k == poll:
		p.echoed(now)
	case ok:
		p.mu.Lock()
		defer p.mu.Unlock()
		p.from = from
		p.stream.receive(k, datagram, now)
	}
}

func (p *peer) echoed(now time.Time) {
	p.line.mu.Lock()
	defer p.line.mu.Unlock()
	p.answered = now
	if !p.linked && !p.closed {
		p.linked = true
		p.alarm.Set(now.Add(pollInterval))
		p.env.Monitor.Log.Info("linked to the reflector", "remote", p.remote.String())
	}
}

func (p *peer) accepts(bridge.GroupID, bool, time.Time) bool { return p.linked }

func (p *peer) send(record []byte, _ uint64, _ time.Time) { p.env.Port.Send(record, p.remote.Addr()) }

func (p *peer) Status() lmr.Status {
	p.line.mu.Lock()
	defer p.line.mu.Unlock()
	switch {
	case p.linked:
		return lmr.Status{Up: true, Peers: 1}
	case !p.remote.Addr().IsValid():
		return lmr.Status{Reason: "the reflector's name has not been resolved"}
	}
	return lmr.Status{Reason: "the reflector does not answer"}
}

func (p *peer) Close() {
	p.line.mu.Lock()
	defer p.line.mu.Unlock()
	if !p.closed {
		p.closed, p.linked = true, false
		p.alarm.Stop()
		p.announce(unlinkType)
	}
}
