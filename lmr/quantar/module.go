package quantar

import (
	"maps"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/p25call"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// stationKeepalive is how often a Quantar sends one.
const stationKeepalive = 5 * time.Second

// A module joins its stations into one channel: each is sent what the others hear.
type module struct {
	env           lmr.Env
	role          role
	statusChanged func()
	roster        *peers.Roster
	calls         *p25call.Link

	// Under the lock for receiving.
	settings settings
	tunnels  map[*tunnel]bool
	isClosed bool

	// linked is changed under both the lock for receiving and the line's, and read under either.
	linked []*station
	// hang is under the line's lock.
	hang p25call.Hang
}

func newModule(setup lmr.Setup, role role) *module {
	env, statusChanged := setup.Env, setup.StatusChanged
	if statusChanged == nil {
		statusChanged = func() {}
	}
	m := &module{env: env, role: role, statusChanged: statusChanged, tunnels: map[*tunnel]bool{}}
	m.roster = peers.NewRoster(peers.Options{Env: env, Noun: "station", Keepalive: stationKeepalive})
	m.calls = p25call.NewLink(p25call.Options{
		Env: env, Roster: m.roster, Outlet: m, Report: m.reportWait, Format: p25call.Format{AppendVoice: p25call.AppendPlain, End: endOfVoice},
		Addressed: true, Repeats: true, Wireline: true, Rack: direct.RackOf(setup), Signal: m.sendBlock,
	})
	return m
}

// configure closes only the tunnels that are no longer allowed.
func (m *module) configure(s *settings, setup lmr.Setup) {
	m.calls.Tune(p25call.Tuning{WaitForAlgorithm: s.WaitForAlgorithm, SayAgain: s.SayAgain, Radios: setup.Radios})
	m.calls.Receiving.Lock()
	defer m.calls.Receiving.Unlock()
	m.settings = *s
	for t := range m.tunnels {
		if !setup.Allow.Admits(t.from.Addr()) {
			t.dismiss()
		}
	}
	m.calls.Line.Lock()
	defer m.calls.Line.Unlock()
	m.hang.Time = s.HangTime
}

// dismiss closes a tunnel whose stations are not to be missed.
func (t *tunnel) dismiss() {
	for _, s := range t.stations {
		s.unlink(time.Now())
	}
	t.hangUp()
}

// Receive has nothing to do, since the module has no UDP port.
func (*module) Receive([]byte, netip.AddrPort, time.Time) {}

func (m *module) ServeConn(_ int, conn net.Conn) { m.serve(newTunnel(m, conn), func() {}) }

// serve calls begin under the lock for receiving, and returns when the tunnel has closed.
func (m *module) serve(t *tunnel, begin func()) {
	if !m.add(t, begin) {
		return
	}
	why := t.serve()
	t.hangUp()
	m.drop(t, why)
}

func (m *module) add(t *tunnel, begin func()) bool {
	m.calls.Receiving.Lock()
	defer m.calls.Receiving.Unlock()
	if m.isClosed {
		return false
	}
	m.tunnels[t] = true
	keepalive, _ := m.role.timing()
	t.scheduleTick(time.Now().Add(keepalive))
	begin()
	return true
}

// drop returns when the tunnel's writers have ended. It may be called twice.
func (m *module) drop(t *tunnel, why string) {
	defer t.writing.Wait()
	m.calls.Receiving.Lock()
	defer m.calls.Receiving.Unlock()
	delete(m.tunnels, t)
	t.ticker.Stop()
	for _, s := range t.stations {
		s.remove(why, time.Now())
	}
}

func (m *module) Attach(leg lmr.Leg) bridge.Sink { return m.calls.Attach(leg) }
func (m *module) Detach(address lmr.Address)     { m.calls.Detach(address) }
func (m *module) Roster() lmr.Roster             { return m.roster }
func (m *module) Status() lmr.Status             { return m.roster.Status("no station is linked") }

// LogOut closes the station's tunnel, which its router opens again.
func (m *module) LogOut(p lmr.Peer) {
	m.calls.Receiving.Lock()
	defer m.calls.Receiving.Unlock()
	m.roster.ForgetLost()
	for t := range m.tunnels {
		if t.from == p.Address {
			t.dismiss()
		}
	}
}

// Close sends what is queued at once, so that no station stays keyed.
func (m *module) Close() {
	m.calls.Close(time.Now())
	for _, t := range m.stop() {
		_ = t.conn.SetWriteDeadline(time.Now().Add(closeTime)) // it fails only if the connection has ended
		m.drop(t, "the module is closing")
		t.hangUp()
	}
	m.roster.Close()
}

func (m *module) stop() []*tunnel {
	m.calls.Receiving.Lock()
	defer m.calls.Receiving.Unlock()
	m.isClosed = true
	return slices.Collect(maps.Keys(m.tunnels))
}
