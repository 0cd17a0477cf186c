package p25

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/p25call"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// DefaultMaxGateways is how many gateways may be linked to a reflector unless its options say otherwise.
const DefaultMaxGateways = 256

const (
	// gatewayLife is how long a silent gateway stays linked. Gateways poll every 5 s.
	gatewayLife = 120 * time.Second
	// linesPerMinute keeps a gateway that links and unlinks without end from flooding the log.
	linesPerMinute = 300
)

// ReflectorOptions configure a reflector.
type ReflectorOptions struct {
	CallOptions
	// Allow says which hosts may link.
	Allow link.Allow
	// MaxGateways is DefaultMaxGateways if zero.
	MaxGateways int
}

type gateway struct {
	*peers.Peer
	addr     netip.AddrPort
	callsign string
	sender   uint64
	receiver *p25call.Receiver // under the receiving lock

	// primed means that it has had record 73 of this call, without which an end must not be sent to it.
	// The line's lock guards it.
	primed bool
}

type reflector struct {
	station

	// Under the receiving lock.
	senders  uint64
	expiry   bridge.Alarm
	logged   int // lines since logSince
	logSince time.Time

	// gateways is changed under both the receiving lock and the line's, and read under either.
	gateways *peers.Table[netip.AddrPort, *gateway]
}

// NewReflector returns a module that gateways link to. Its port is one talk group, so it takes one leg.
func NewReflector(env lmr.Env, options ReflectorOptions) lmr.Module {
	options.MaxGateways = cmp.Or(options.MaxGateways, DefaultMaxGateways)
	r := &reflector{gateways: peers.NewTable[netip.AddrPort, *gateway](options.MaxGateways, gatewayLife)}
	r.open(env, p25call.Options{Outlet: r, Repeats: true}, peers.Options{Noun: "gateway", Keepalive: pollInterval})
	r.tune(options.CallOptions, bridge.RadioFilter{}, options.Allow)
	r.expiry = env.NewAlarm(r.expire)
	return r
}

var (
	errNotLinked = drop.New(link.Unauthenticated, "the sender has not linked by polling")
	errUnlisted  = drop.New(link.NotAllowed, "the gateway's callsign is not listed")
	errFull      = drop.New(link.Limit, "too many gateways are linked")
)

func (r *reflector) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	k, ok := r.admit(datagram, from, r.allow.Load().Admits(from.Addr()), now)
	if !ok {
		return
	}
	r.calls.Receiving.Lock()
	defer r.calls.Receiving.Unlock()
	g := r.gateways.Find(from)
	if g != nil && k == poll {
		g.Pinged(now)
	} else if g != nil {
		g.Heard(now)
	}
	switch {
	case k == poll && g == nil && !r.roster.AdmitsCallsign(string(datagram[1:])):
		errUnlisted.Count(r.env.Monitor, from, now)
		r.env.Refuse(lmr.Refusal{Kind: lmr.NotAllowed, From: from}, now)
	case k == poll && (g != nil || r.add(from, datagram[1:], now)):
		r.env.Port.Send(datagram, from) // P25Gateway takes anything but its own poll for traffic
	case k == poll:
		errFull.Count(r.env.Monitor, from, now)
		r.env.Refuse(lmr.Refusal{Kind: lmr.Full, From: from}, now)
	case k == unlink && g != nil:
		r.remove(g, "unlinked", now)
	case k == unlink: // it is sent three times
	case g == nil:
		errNotLinked.Count(r.env.Monitor, from, now)
	default:
		deliver(g.receiver, k, datagram, now)
	}
}

func (r *reflector) expire(now time.Time) {
	r.calls.Receiving.Lock()
	defer r.calls.Receiving.Unlock()
	if next := r.gateways.Expire(now, func(g *gateway) { r.remove(g, "timeout", now) }); !next.IsZero() {
		r.expiry.Set(next)
	}
}

func (r *reflector) add(addr netip.AddrPort, callsign []byte, now time.Time) bool {
	if !r.gateways.HasRoomFor(addr) {
		return false
	}
	if r.gateways.Len() == 0 {
		r.expiry.Set(now.Add(gatewayLife))
	}
	r.senders++
	g := &gateway{Peer: r.roster.NewPeer(link.FixedRemote(addr), now), addr: addr, callsign: string(callsign), sender: r.senders}
	g.receiver = r.calls.NewReceiver(r.senders, g.Peer, &g.addr)
	g.Pinged(now)
	g.Join(peers.Description{Callsign: string(callsign)}, now)
	r.log(now, "gateway linked", "callsign", peers.Text(string(callsign)), "peer", addr.String())
	r.calls.Line.Lock()
	defer r.calls.Line.Unlock()
	r.gateways.Add(addr, g)
	return true
}

func (r *reflector) remove(g *gateway, why string, now time.Time) {
	g.receiver.Release(now)
	g.Leave()
	r.log(now, "gateway gone", "reason", why, "peer", g.addr.String())
	r.calls.Line.Lock()
	defer r.calls.Line.Unlock()
	r.gateways.Remove(g.addr)
}

func (r *reflector) log(now time.Time, message string, details ...any) {
	if now.Sub(r.logSince) >= time.Minute {
		r.logged, r.logSince = 0, now
	}
	if r.logged++; r.logged <= linesPerMinute {
		r.env.Monitor.Log.Info(message, details...)
	}
}

func (r *reflector) Hindrance(bridge.GroupID, bool, time.Time) bridge.Miss {
	if r.gateways.Len() == 0 {
		return bridge.MissNoPeer
	}
	return ""
}

func (r *reflector) Send(record []byte, to *p25call.Audience, _ time.Time) {
	if to.Steered != 0 && !slices.ContainsFunc(r.gateways.All(), func(g *gateway) bool { return g.sender == to.Steered && g.IsLiving() }) {
		to.Steered = 0
	}
	isEnd := record[0] == endType
	for _, g := range r.gateways.All() {
		if to.Has(g.sender) && r.calls.Line.IsFor(g.sender) && (g.primed || !isEnd) {
			r.env.Port.Send(record, g.addr)
			g.primed = !isEnd && (g.primed || p25ldu.Record(record).Position() == p25ldu.LastRecord)
		}
	}
}

func (r *reflector) Status() lmr.Status { return r.roster.Status("no gateway is linked") }

// LogOut cannot tell the gateway, which links again with its next poll.
func (r *reflector) LogOut(p lmr.Peer) {
	r.calls.Receiving.Lock()
	defer r.calls.Receiving.Unlock()
	if g := r.gateways.Find(p.Address); g != nil {
		r.remove(g, "an operator has logged it out", time.Now())
	} else {
		r.roster.ForgetLost()
	}
}

// Close says nothing: the protocol gives a reflector no way to.
func (r *reflector) Close() {
	r.calls.Close(time.Now())
	r.expiry.Stop()
	r.roster.Close()
}
