package sip

import (
	"context"
	"crypto/rand"
	"errors"
	mathrand "math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/roipd/roipd/bridge"
)

// keepAliveInterval is how often a call sends RTCP, which on a quiet channel is its only sign of life.
const keepAliveInterval = 5 * time.Second

// The reasons for which a call ends, or cannot begin.
var (
	errHungUp    = errors.New("the far end hung up")
	errRevoked   = errors.New("its account or entry was removed or changed")
	errGroupGone = errors.New("the talk group is no longer open to it")
	errStopping  = errors.New("the rack is closing its SIP ports")
	errNoAck     = errors.New("the answer was never acknowledged")
	errDead      = errors.New("the far end sends nothing, and does not know the call")
	errFull      = errors.New("the rack has as many SIP calls as it may")
)

// A dialogID has our own tag, which is random, and not the far end's.
type dialogID struct{ callID, tag string }

// A call is one dialog and its media, begun by either side.
type call struct {
	server   *Server
	id       dialogID
	name     string
	caller   *Caller
	group    Group
	settings *Settings
	started  time.Time
	media    *media
	leave    func()
	// target is set for a call that we made.
	target *Target
	// life ends with the reason.
	life context.Context
	end  context.CancelCauseFunc

	mu sync.Mutex
	dialog
	description description
	// awaited is set from an answer to an INVITE until its ACK.
	awaited *awaitedAck
	// ack is ours, for a call that we made. It is held back until the call is ready for the far end's requests.
	ack     []byte
	isReady bool
}

// dialog is what requests within a call are made of (RFC 3261, section 12).
type dialog struct {
	flow              flow
	local             sip.FromHeader
	remote            sip.ToHeader
	contact           sip.Uri // the far end's
	routes            []string
	ownSeq, remoteSeq uint32
}

// newCall opens a call's ports. Either start or discard must follow.
func (s *Server) newCall(callID, name string, caller *Caller, group Group, f flow) (*call, error) {
	settings := s.settings.Load()
	if calls, _, _ := s.Load(); calls >= settings.MaxCalls {
		return nil, errFull
	}
	w, err := s.openWire(s.mediaHost(f, settings), settings)
	if err != nil {
		return nil, err
	}
	c := &call{
		server: s, id: dialogID{callID, rand.Text()}, name: name, caller: caller, group: group, settings: settings,
		media: &media{wire: w, group: group, caller: caller, far: f.far}, dialog: dialog{flow: f}, leave: func() {},
	}
	c.life, c.end = context.WithCancelCause(context.Background())
	c.description = description{
		address: netip.AddrPortFrom(s.advertised(f).Addr(), w.ports[0].Addr().Port()), session: mathrand.Uint32() >> 1, mayTalk: caller.MayTalk,
	}
	w.serve(c.media.receive)
	return c, nil
}

// enter puts the call into its talk group and into the server's table.
func (c *call) enter(far netip.AddrPort) error {
	leave, err := c.group.Admit(c.name, far, func(member *bridge.Member) {
		if member == nil {
			c.end(errGroupGone)
		} else {
			c.media.seat(member)
		}
	})
	if err != nil {
		return err
	}
	s := c.server
	c.leave, c.started = leave, time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.calls) >= c.settings.MaxCalls {
		return errFull
	}
	s.calls[c.id] = c
	return nil
}

// discard frees all that the call has.
func (c *call) discard(cause error) {
	c.end(cause)
	c.leave()
	c.media.close()
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	delete(c.server.calls, c.id)
}

// run watches over the call, hangs up, and returns why.
func (c *call) run() error {
	s := c.server
	defer context.AfterFunc(c.caller.Life, func() { c.end(errRevoked) })()
	defer context.AfterFunc(s.life, func() { c.end(errStopping) })()
	log := s.options.Monitor.Log.With("member", c.name, "talkgroup", c.group.ID)
	log.Info("SIP call connected", "far", c.media.far.String())
	var probing sync.WaitGroup
	probing.Go(c.probe)
	clock := time.NewTicker(keepAliveInterval)
	defer clock.Stop()
	for c.life.Err() == nil {
		select {
		case <-c.life.Done():
		case now := <-clock.C:
			c.media.keepAlive()
			f := c.currentFlow()
			if s.hosts.know(f.far.Addr(), now); f.conn != nil {
				f.conn.hasCall.Store(true)
			}
		}
	}
	cause := context.Cause(c.life)
	c.discard(cause)
	log.Info("SIP call ended", "reason", cause.Error(), "seconds", time.Since(c.started).Round(time.Second).Seconds())
	if probing.Wait(); !errors.Is(cause, errHungUp) {
		c.hangUp()
	}
	return cause
}

func (c *call) hangUp() {
	const patience = 8 * time.Second
	ctx, cancel := context.WithTimeout(c.server.wired, patience)
	defer cancel()
	_, _ = c.ask(ctx, sip.BYE) // the call is over whatever comes of it
}

// probe asks a far end that has gone quiet whether it still has the call. One that listens only, is on hold, or is
// a bridge on a quiet channel may rightly send nothing.
func (c *call) probe() {
	var answered time.Time
	for {
		heard := c.media.lastHeard()
		if answered.After(heard) {
			heard = answered
		}
		if wait := c.settings.Timeout - time.Since(heard); wait > 0 {
			if !sleep(c.life, wait) {
				return
			}
			continue
		}
		response, err := c.ask(c.life, sip.OPTIONS)
		isGone := err != nil && !c.media.lastHeard().After(heard) ||
			err == nil && (response.StatusCode == sip.StatusCallTransactionDoesNotExists || response.StatusCode == sip.StatusRequestTimeout)
		if answered = time.Now(); isGone {
			c.end(errDead)
			return
		}
	}
}

// sleep reports whether the time has passed.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return false
	case <-timer.C:
		return true
	}
}

func (c *call) currentFlow() flow {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.flow
}

// ask sends a request within the call.
func (c *call) ask(ctx context.Context, method sip.RequestMethod) (*sip.Response, error) {
	f := c.currentFlow()
	if c.target != nil && f.conn != nil && f.conn.life.Err() != nil { // a far end may close a connection that is idle
		var err error
		if f, err = c.server.connect(ctx, c.target, f.far); err != nil {
			return nil, err
		}
		c.mu.Lock()
		c.flow = f
		c.mu.Unlock()
	}
	return c.server.ask(ctx, f, c.target, func() *sip.Request { return c.request(method) }, nil)
}

// request returns the next of the dialog, with no Via yet.
func (c *call) request(method sip.RequestMethod) *sip.Request {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ownSeq++
	return c.build(method)
}

func (c *call) build(method sip.RequestMethod) *sip.Request {
	r := newRequest(method, c.contact, c.local, c.remote, c.id.callID, c.ownSeq)
	for _, route := range c.routes {
		r.AppendHeader(header("Route", route))
	}
	return r
}

// dialog returns the call that a request is within, or nil.
func (s *Server) dialog(r *request) *call {
	s.mu.Lock()
	c := s.calls[dialogID{r.CallID().Value(), tagOf(r.To().Params)}]
	s.mu.Unlock()
	if c == nil || c.life.Err() != nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if tagOf(c.remote.Params) != tagOf(r.From().Params) {
		return nil
	}
	return c
}

// isFrom reports whether a request has come from the call's host, and by TLS if the call did.
func (c *call) isFrom(f flow) bool {
	own := c.currentFlow()
	return own.hasHost(f.far.Addr()) && (own.transport != TLS || f.transport == TLS)
}
