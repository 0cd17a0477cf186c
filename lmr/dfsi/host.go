package dfsi

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/backoff"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/login"
	"github.com/roipd/roipd/lmr/internal/p25call"
	"github.com/roipd/roipd/lmr/internal/peers"
)

const (
	// retryTime is how long an answer is waited for. A standby asks as often for a station that has another host.
	retryTime = 500 * time.Millisecond
	// restTime is the longest between requests that get no answer, or are refused.
	restTime = 4 * time.Second

	// A key acknowledge stands for at most ackFrames before it.
	ackFrames = 50

	noAnswer = "the station does not answer"
)

var errStaleAck = drop.New(link.Stale, "an answer to no request that is open")

// A host connects to a station, and keeps trying for ever.
//
//	connecting ──accepted──▶ connected
//	     ▲──refused, or five heartbeats missed──┘
type host struct {
	endpoint
	remote *link.Remote
	peer   *peers.Peer
	// refused, if set, is told why the station will not have us.
	refused func(cause error)

	terms       terms
	needsKeyAck bool
	retry       backoff.Backoff
	reason      string // why it is not connected
	// lastTag is that of the latest request, and connectTag that of the connect which is open or comes next.
	lastTag, connectTag byte
	selection           selection // under the line's lock
}

func newHost(setup lmr.Setup, voice link.Sender, voicePort uint16) *host {
	h := &host{remote: setup.Remote, retry: backoff.New(retryTime, restTime), reason: login.Starting}
	h.open(setup, "station", voice, p25call.Options{Outlet: h, Report: h.confirm}, h.ring)
	h.peer, h.terms, h.out.ssrc = h.roster.NewPeer(h.remote, time.Time{}), terms{voicePort: voicePort, ssrc: rand.Uint32()}, rand.Uint32()
	h.connectTag = h.newTag()
	return h
}

// configure sends the first connect, and another if the heartbeat has changed.
func (h *host) configure(s *hostSettings, setup lmr.Setup) {
	h.tune(&s.callKeys, setup.Radios)
	h.lock()
	defer h.unlock()
	h.needsKeyAck = s.KeyAck
	if s.Heartbeat == h.terms.hostPeriod || h.isClosed {
		return
	}
	h.terms.hostPeriod, h.terms.stationPeriod = s.Heartbeat, s.Heartbeat
	h.sendConnect()
	if h.far == nil {
		h.wake(time.Now().Add(h.retry.Next()))
	}
}

func (h *host) newTag() byte {
	h.lastTag++
	return h.lastTag
}

func (h *host) sendConnect() {
	if to := h.remote.Addr(); to.IsValid() {
		h.env.Port.Send(h.terms.request(h.connectTag), to)
	}
}

func (h *host) ring(now time.Time) {
	if h.far != nil && h.far.isLost(now) {
		h.disconnect(noAnswer, now) // it stays on the roster, as silent
		h.reason = noAnswer
	}
	if h.far == nil {
		h.tryAgain(now)
		return
	}
	h.beat(now)
	// A station that has restarted ignores heartbeats, and one that has not answers a connect again.
	if h.far.silence(now) > h.far.farPeriod*3/2 || h.far.ownPeriod != h.terms.hostPeriod {
		h.sendConnect()
	}
	h.askForChannel(now)
}

func (h *host) tryAgain(now time.Time) {
	if h.retry.Peek() > retryTime { // the last try has had no answer
		h.reason = noAnswer
		h.remote.TryNext()
		h.remote.Refresh()
	}
	h.sendConnect()
	h.wake(now.Add(h.retry.Next()))
}

func (h *host) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	h.lock()
	defer h.unlock()
	m, fault := parseMessage(datagram)
	switch {
	case h.isClosed:
	case !h.remote.Has(from):
		fault = errNotAllowed
		h.env.Refuse(lmr.Refusal{Kind: lmr.NotAllowed, From: from}, now)
	case fault != nil:
	case m.kind == typeAck:
		fault = h.takeAck(m, from, now)
	case h.far == nil:
		fault = errNotConnected
	case m.kind == typeHeartbeat:
		h.peer.Heard(now)
	default:
		fault = errUnsupported
	}
	fault.Count(h.env.Monitor, from, now)
}

func (h *host) takeAck(m message, from netip.AddrPort, now time.Time) *drop.Cause {
	switch a, ok := m.ack(); {
	case !ok, a.of == typeConnect && a.code == accepted && a.voicePort() == 0:
		return errShortControl
	case a.of == typeConnect && a.tag == h.connectTag:
		h.connectAnswered(a, from, now)
	case a.of == typeSelect && a.tag == h.selection.tag && h.far != nil:
		h.selectAnswered(a.code)
	default:
		return errStaleAck
	}
	return nil
}

func (h *host) connectAnswered(a ack, from netip.AddrPort, now time.Time) {
	h.connectTag = h.newTag()
	h.retry.Reset()
	h.remote.Prefer(from)
	if a.code == accepted {
		h.connect(h.peer, from, a.voicePort(), h.terms.hostPeriod, h.terms.stationPeriod, now)
		h.selection = selection{channel: h.selection.channel}
		h.askForChannel(now)
		return
	}
	reason := "the station refuses: " + a.code.String()
	if h.far != nil {
		h.disconnect(reason, now)
	}
	h.peer.Leave()
	if reason != h.reason {
		h.env.Monitor.Log.Warn("the station refuses the connection", "reason", a.code.String(), "remote", h.remote.String())
	}
	h.reason = reason
	if h.refused != nil {
		h.refused(errors.New(reason))
	}
	if a.code == connectedElsewhere {
		h.wake(now.Add(retryTime))
	} else {
		h.wake(now.Add(restTime))
	}
}

func (h *host) ReceiveOn(_ int, datagram []byte, from netip.AddrPort, now time.Time) {
	h.receiveVoice(datagram, from, now, func(packet) {})
}

func (h *host) confirm(burst *bridge.Burst, _ time.Time) {
	out := &h.out
	if burst.IsUnconfirmed = h.needsKeyAck && !out.isAcknowledged; burst.IsUnconfirmed {
		out.unacknowledged++
		return
	}
	burst.IsConfirmedLate = out.isDoubted || out.unacknowledged > ackFrames
	out.unacknowledged, out.isDoubted = 0, false
}

func (h *host) Status() lmr.Status {
	h.calls.Line.Lock()
	defer h.calls.Line.Unlock()
	switch {
	case h.far != nil:
		return h.roster.Status(noAnswer)
	case !h.remote.Addr().IsValid():
		return lmr.Status{Reason: "the station's name has not been resolved"}
	}
	return lmr.Status{Reason: h.reason}
}

func (h *host) Close() {
	h.close(func(far *connection) { h.env.Port.Send(request(typeDisconnect, h.newTag()), far.control) })
}

// A console is a host with one port for both services, which plays calls into our own station.
type console struct{ *host }

func dial(_ context.Context, target lmr.Target) (lmr.FarEnd, error) {
	setup := lmr.Setup{Env: target.Env, Remote: target.Remote}
	h := newHost(setup, target.Port, target.Local.Port())
	h.refused = target.Failed
	h.configure(&hostSettings{callKeys: callKeys{NAC: defaultAccessCode}, Heartbeat: defaultPeriod}, setup)
	return lmr.FarEnd{Module: console{h}}, nil
}

func (c console) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	if from.Port() == c.remote.Addr().Port() {
		c.host.Receive(datagram, from, now)
	} else {
		c.ReceiveOn(voicePort, datagram, from, now)
	}
}
