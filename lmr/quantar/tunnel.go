package quantar

import (
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

const (
	// maxGroups bounds the stations behind one router.
	maxGroups = 16
	readSize  = 1024
	// closeTime is how long the last records may take to leave.
	closeTime = 200 * time.Millisecond
)

var errFull = drop.New(link.Limit, "the tunnel has more STUN groups than it may")

// A tunnel is one router's connection. The lock for receiving guards it.
type tunnel struct {
	module  *module
	conn    net.Conn
	from    netip.AddrPort
	ticker  bridge.Alarm
	writing sync.WaitGroup
	// isStuck is set, under any lock, when a writer's queue is full.
	isStuck atomic.Bool

	stations  map[stunGroup]*station
	lastHeard time.Time
	// nextKeepalive is when its stations are sent one.
	nextKeepalive time.Time
}

func newTunnel(m *module, conn net.Conn) *tunnel {
	from, _ := netip.ParseAddrPort(conn.RemoteAddr().String()) // it is a TCP address
	t := &tunnel{module: m, conn: conn, from: netip.AddrPortFrom(from.Addr().Unmap(), from.Port()), stations: map[stunGroup]*station{}, lastHeard: time.Now()}
	t.ticker = m.env.NewAlarm(t.tick)
	return t
}

// hangUp makes serve return. It may be called under any lock.
func (t *tunnel) hangUp() { _ = t.conn.Close() } // the reader reports the end

// serve reads until the connection ends, and says why it did.
func (t *tunnel) serve() string {
	var stream splitter
	var now time.Time
	take := func(group stunGroup, frame []byte) { t.receive(group, frame, now) }
	for buffer := make([]byte, readSize); ; {
		size, err := t.conn.Read(buffer)
		now = time.Now()
		if fault := stream.split(buffer[:size], take); fault != nil {
			fault.Count(t.module.env.Monitor, t.from, now)
			t.module.env.Refuse(lmr.Refusal{Kind: lmr.Damaged, From: t.from}, now)
			return fault.Detail
		}
		if err != nil {
			return "its tunnel has closed"
		}
	}
}

func (t *tunnel) receive(group stunGroup, frame []byte, now time.Time) {
	m := t.module
	m.calls.Receiving.Lock()
	defer m.calls.Receiving.Unlock()
	kind, data, fault := parseFrame(frame)
	switch {
	case fault != nil, m.isClosed:
	case t.stations[group] == nil && len(t.stations) == maxGroups:
		fault = errFull
		m.env.Refuse(lmr.Refusal{Kind: lmr.Full, From: t.from}, now)
	default:
		t.lastHeard = now
		fault = t.station(group, now).receive(kind, data, now)
	}
	fault.Count(m.env.Monitor, t.from, now)
}

// station makes one for a group that is new.
func (t *tunnel) station(group stunGroup, now time.Time) *station {
	s := t.stations[group]
	if s == nil {
		s = newStation(t, group, now)
		t.stations[group] = s
		t.writing.Go(s.out.run)
	}
	return s
}

// tick sends the keepalives, and gives up on what has been silent for too long.
func (t *tunnel) tick(now time.Time) {
	m := t.module
	m.calls.Receiving.Lock()
	defer m.calls.Receiving.Unlock()
	keepalive, life := m.role.timing()
	if !m.tunnels[t] || now.Before(t.nextKeepalive) {
		return
	}
	if t.isStuck.Load() || now.Sub(t.lastHeard) >= life {
		t.hangUp()
		return
	}
	for _, s := range t.stations {
		if now.Sub(s.lastHeard) >= life {
			s.remove("it has fallen silent", now)
		} else if s.isLinked {
			s.out.sendNow(headRR, nil)
		}
	}
	t.scheduleTick(now.Add(keepalive))
}

func (t *tunnel) scheduleTick(at time.Time) {
	t.nextKeepalive = at
	t.ticker.Set(at)
}
