package rtp

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtcp"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/mcpt"
	"github.com/roipd/roipd/bridge/internal/secure"
	"github.com/roipd/roipd/bridge/link"
)

const (
	minRTCP = 8
	minRTP  = 12
)

// An Endpoint is one member of a talk group: an RTP stream out, and any number of senders in.
type Endpoint struct {
	options  Options
	identity *identity
	monitor  *link.Monitor
	allow    link.Allow
	// neighbours may ask for repair of a multicast stream, since they can join its group.
	neighbours []netip.Prefix

	member   *bridge.Member
	sender   *sender
	receiver *receiver
	herald   *herald
	ports    []*link.Port
}

// wiring is what an endpoint needs from the system, so that tests can do without one.
type wiring struct {
	media, control link.Sender
	newAlarm       func(ring func(now time.Time)) bridge.Alarm
}

func newEndpoint(options Options, member *bridge.Member, monitor *link.Monitor, w wiring, now time.Time) *Endpoint {
	e := &Endpoint{
		options:  options.withDefaults(),
		identity: &identity{},
		member:   member,
		monitor:  monitor,
		allow:    link.Allow{Networks: options.Allow, Remotes: options.Send},
	}
	e.identity.set(rand.Uint32(), rand.Uint32())
	g := newGuard(options.SRTP, e.identity)
	e.identity.guard, w.media, w.control = g, g.wrap(w.media), g.wrap(w.control)
	if at := options.Repair.AskAt; at != nil {
		e.allow.Remotes = append(slices.Clip(options.Send), at)
	}
	e.sender = newSender(&e.options, e.identity, monitor, w, now)
	e.receiver = newReceiver(&e.options, e.identity, monitor, w, now)
	e.herald = newHerald(e.sender)
	e.receiver.herald, e.receiver.member = e.herald, func(tag) *bridge.Member { return member }
	if options.PTT == PTTFloor {
		member.Watch(e.herald.watch, now)
	}
	return e
}

// Over returns an endpoint on a transport that is the caller's, with RTP and RTCP sharing it, and the handler
// for what arrives there.
func Over(port link.Sender, options Options, member *bridge.Member, monitor *link.Monitor) (*Endpoint, link.Handler) {
	e := newEndpoint(options, member, monitor, wiring{port, port, link.NewAlarm}, time.Now())
	return e, inlet{Endpoint: e, reply: e.identity.guard.wrap(port)}.receive
}

// Sink sends the group's calls to the endpoint's destinations.
func (e *Endpoint) Sink() bridge.Sink { return e.sender }

// Addrs lists the ports that are open, the RTP port first.
func (e *Endpoint) Addrs() []netip.AddrPort {
	addresses := make([]netip.AddrPort, len(e.ports))
	for i, port := range e.ports {
		addresses[i] = port.Addr()
	}
	return addresses
}

// Delivered reports whether a listener has said that it has the whole of the last call. Only roipd's own do,
// and only for calls that can be repaired.
func (e *Endpoint) Delivered() bool {
	e.sender.mu.Lock()
	defer e.sender.mu.Unlock()
	return e.sender.call.delivered
}

// Close closes the ports. Take the member out of its group first, so that listeners get the end of their call.
func (e *Endpoint) Close() {
	for _, port := range e.ports {
		port.Close()
	}
	e.receiver.close()
	e.receiver.reporter.close()
	e.sender.close()
	e.herald.close()
}

// inlet is one of the ports on which packets arrive.
type inlet struct {
	*Endpoint
	// reply answers from the port that was asked, which is the one that a NAT lets through.
	reply     link.Sender
	multicast bool
	// controlOnly is set on ports that take no voice.
	controlOnly bool
	// isForwarded is set for what another rack has received.
	isForwarded bool
	// isMarked is set for a datagram that bears the DSCP of announcements.
	isMarked bool
}

func (in inlet) serve(port *link.Port) {
	if in.reply = in.identity.guard.wrap(in.reply); in.options.AnnounceDSCP == 0 {
		port.Serve(maxDatagram, in.receive)
		return
	}
	port.ServeMarked(maxDatagram, func(datagram []byte, from netip.AddrPort, dscp uint8, now time.Time) {
		in.isMarked = dscp == in.options.AnnounceDSCP
		in.receive(datagram, from, now)
	})
}

func (in inlet) receive(datagram []byte, from netip.AddrPort, now time.Time) {
	isControl := secure.IsControl(datagram)
	switch {
	case !in.admits(from.Addr(), isControl):
		in.monitor.Drop(link.NotAllowed, from, "this host is not in the entry's allow list", now)
	case len(datagram) == 0: // a keep-alive
	case isControl && len(datagram) < minRTCP, !isControl && len(datagram) < minRTP:
		in.monitor.Drop(link.Short, from, "shorter than an RTP or RTCP header", now)
	case datagram[0]>>6 != 2:
		in.monitor.Drop(link.Malformed, from, "not RTP version 2", now)
	case in.identity.guard == nil:
		in.receivePlain(datagram, from, now)
	case !secure.IsPing(datagram):
		if plain, err := in.identity.guard.open(datagram, now); err != nil {
			in.monitor.Drop(secure.Reason(err), from, err.Error(), now)
		} else {
			in.receivePlain(plain, from, now)
		}
	}
}

func (in inlet) receivePlain(datagram []byte, from netip.AddrPort, now time.Time) {
	switch {
	case secure.IsControl(datagram):
		in.receiveControl(datagram, from, now)
	case in.controlOnly:
		in.monitor.Drop(link.Unsupported, from, "RTP on a port for RTCP", now)
	default:
		in.receiver.receive(datagram, from, arrival{in.reply, in.multicast, in.isMarked}, now)
	}
}

func (in inlet) admits(host netip.Addr, isControl bool) bool {
	if len(in.options.Allow) > 0 {
		return in.allow.Admits(host) || in.multicast && host == in.options.Multicast.Local
	}
	return in.multicast || in.allow.Admits(host) ||
		isControl && slices.ContainsFunc(in.neighbours, func(network netip.Prefix) bool { return network.Contains(host) })
}

func (in inlet) receiveControl(datagram []byte, from netip.AddrPort, now time.Time) {
	if mcpt.Is(datagram) {
		in.receiveFloor(datagram, from, now)
		return
	}
	packets, err := rtcp.Unmarshal(datagram)
	if err != nil {
		in.monitor.Drop(link.Malformed, from, "not valid RTCP", now)
		return
	}
	if !in.isForwarded {
		if answer := in.receiver.reporter.read(packets, route{in.reply, from}, now); answer != nil && in.receiver.limits.allows(from, now) {
			in.reply.Send(answer, from)
		}
	}
	var asked request
	for _, packet := range packets {
		switch p := packet.(type) {
		case *rtcp.SenderReport:
			in.receiver.noteControl(p.SSRC, from)
		case *rtcp.Goodbye:
			in.receiver.goodbye(p.Sources, from, now)
		case *rtcp.TransportLayerNack:
			asked.nacks = append(asked.nacks, p)
		case *rtcp.ApplicationDefined:
			m, ok := messageOf(p)
			switch {
			case !ok || p.SSRC == in.identity.ssrc() || in.options.Phone.Bare:
			case m.kind == kindMark:
				in.receiver.mark(m, from, now)
			case m.kind == kindRefusal:
				in.receiver.refused(m, now)
			default:
				asked.messages = append(asked.messages, m)
			}
		}
	}
	if len(asked.nacks)+len(asked.messages) > 0 && (in.isForwarded || !in.sender.forwards(datagram, from, now)) {
		in.sender.serve(asked, from, in.reply, now)
	}
}
