package rtp

import (
	"net/netip"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge/internal/mcpt"
	"github.com/roipd/roipd/bridge/link"
)

// Limits on floor messages: so many a second, and as many at once. A port is charged before its host, so that a
// flood from one program leaves the others on that host their share.
const (
	portMessages = 100
	hostMessages = 500
	maxPorts     = 1024
	// scoldInterval is the least time between two Revokes that one port draws by sending without the floor.
	scoldInterval = 200 * time.Millisecond
)

// Participate makes the endpoint a client of the floor at its far end, in place of a server of its own. The floor
// messages that arrive go to handle. It returns the port from which to send such messages, and the SSRC for them.
func (e *Endpoint) Participate(handle link.Handler) (port link.Sender, ssrc uint32) {
	e.receiver.participant.Store(&handle)
	return e.sender.wiring.media, e.identity.ssrc()
}

func (in inlet) receiveFloor(datagram []byte, from netip.AddrPort, now time.Time) {
	if handle := in.receiver.participant.Load(); handle != nil {
		(*handle)(datagram, from, now)
		return
	}
	if !in.receiver.limits.allows(from, now) {
		in.monitor.Drop(link.Limit, from, "too many floor messages", now)
		return
	}
	messages, err := mcpt.Parse(datagram)
	if err != nil {
		in.monitor.Drop(link.Malformed, from, "not a valid floor message", now)
	}
	for i := range messages {
		if i > 0 && !in.receiver.limits.allows(from, now) {
			in.monitor.Drop(link.Limit, from, "too many floor messages", now)
			return
		}
		in.obey(&messages[i], route{in.reply, from}, now)
	}
}

func (in inlet) obey(m *mcpt.Message, back route, now time.Time) {
	isServer := in.options.PTT == PTTFloor
	switch {
	case m.Kind.IsFromServer() && (in.multicast || !isServer):
		// Our own, or the news of a rack at the far end, whose floor is not ours.
	case m.Kind.IsFromServer():
		in.monitor.Drop(link.Stale, back.to, "a floor message that only a server sends", now)
	case !isServer:
		in.monitor.Drop(link.Unsupported, back.to, "a floor message, but this entry does not have ptt: floor", now)
		if m.Kind == mcpt.Request {
			in.herald.send(notFloorMode.message(mcpt.Deny), back)
		} else if m.WantsAck {
			in.herald.send(mcpt.AckOf(m, 0, mcpt.Controller), back)
		}
	case m.Kind == mcpt.Ack && m.Acked == mcpt.Taken:
		in.acknowledge(m, back.to, now)
	case m.Kind == mcpt.Request, m.Kind == mcpt.Release, m.Kind == mcpt.PositionRequest, m.Kind == mcpt.Ack:
		in.receiver.control(m, back, in.isMarked, now)
	default:
		in.monitor.Drop(link.Unsupported, back.to, "a kind of floor message that roipd does not take", now)
	}
}

// acknowledge counts a listener as ready for an announcement. One rack has to count them all: the leader.
func (in inlet) acknowledge(m *mcpt.Message, from netip.AddrPort, now time.Time) {
	if !in.isForwarded && in.sender.forwards(mcpt.AckOf(&mcpt.Message{Kind: m.Acked}, m.Sender, m.Role).Append(nil), from, now) {
		return
	}
	if listener, ok := in.herald.noteAck(from); ok {
		in.receiver.member(tag{}).Acknowledge(listener, now)
	} else {
		in.monitor.Drop(link.Stale, from, "an Ack of Taken with no announcement, or not from a destination", now)
	}
}

// limits has a lock of its own, so that a flood does not contend with voice.
type limits struct {
	mu    sync.Mutex
	ports map[netip.AddrPort]*portLimit
	hosts map[netip.Addr]*link.Allowance
}

type portLimit struct {
	link.Allowance
	scolded time.Time
}

// lookUp finds an entry, or makes it. A full table starts afresh.
func lookUp[K comparable, V any](table *map[K]*V, key K, limit int) *V {
	if (*table)[key] == nil {
		if *table == nil || len(*table) >= limit {
			*table = map[K]*V{}
		}
		(*table)[key] = new(V)
	}
	return (*table)[key]
}

func (l *limits) allows(from netip.AddrPort, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return lookUp(&l.ports, from, maxPorts).Take(portMessages, portMessages, now) && l.allowsHost(from.Addr(), now)
}

func (l *limits) allowsHost(host netip.Addr, now time.Time) bool {
	return lookUp(&l.hosts, host, maxHosts).Take(hostMessages, hostMessages, now)
}

func (l *limits) mayScold(from netip.AddrPort, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	port := lookUp(&l.ports, from, maxPorts)
	if now.Sub(port.scolded) < scoldInterval {
		return false
	}
	port.scolded = now
	return l.allowsHost(from.Addr(), now)
}

// wasScolded reports whether a port has been sending without the floor until a moment ago.
func (l *limits) wasScolded(from netip.AddrPort, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	port := l.ports[from]
	return port != nil && now.Sub(port.scolded) < 2*scoldInterval
}
