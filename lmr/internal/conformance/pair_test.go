//go:build unix

package conformance

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/drivers"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

const (
	talkGroup bridge.GroupID = 91
	// loginTime is the most that a link may take to come up, also after a restart.
	loginTime = 30 * time.Second
	// restTime outlasts every timeout and hang time.
	restTime = 6 * time.Second
	// inboxSize is how many datagrams may be on their way to one side.
	inboxSize = 128
)

// These addresses exist only in memory.
var (
	nearAddr     = netip.MustParseAddrPort("192.0.2.1:50000")
	farAddr      = netip.MustParseAddrPort("192.0.2.2:50000")
	strangerAddr = netip.MustParseAddrPort("192.0.2.99:50000")
)

// A pair is the module under test and its far end, in one mode.
type pair struct {
	*testing.T
	profile   profile
	mode      lmr.Mode
	near, far *side

	mu     sync.Mutex
	server server

	// isCut loses every datagram, both ways.
	isCut atomic.Bool
	// hasSecondAddress makes the far end send from secondHost.
	hasSecondAddress atomic.Bool
}

// A side is one module, with a talk group on it.
type side struct {
	pair     *pair
	driver   *lmr.Driver
	settings lmr.Settings // nil for the far end of the driver's Replay
	ports    []lmr.Port
	addr     netip.AddrPort
	other    *side
	inbox    chan datagram
	group    *lmrtest.Group
	leg      *bridge.Member
	monitor  *link.Monitor
	setup    lmr.Setup
	witness  witness
	named    *link.Remote // if set, in the place of the other's address

	// conn is its end of the latest TCP connection.
	conn atomic.Pointer[conn]

	receiving sync.Mutex
	module    lmr.Module // nil while it restarts

	sending sync.Mutex
	// intercept, if set, sees what the module sends, and returns true to keep it from the other side.
	intercept func(data []byte) bool
}

// A datagram is a value, so that carrying one allocates nothing.
type datagram struct {
	port int // the index of the one that it is for
	from netip.AddrPort
	size int
	data [1500]byte
}

// newPair returns once the link is up.
func newPair(t *testing.T, driver *lmr.Driver, mode lmr.Mode, profile profile) *pair {
	p := &pair{T: t, profile: profile, mode: mode}
	dir := t.TempDir()
	if profile.prepare != nil {
		profile.prepare(t, dir)
	}
	p.restartServer()
	p.near = p.newSide(driver.Type, strings.ReplaceAll(profile.keys, "DIR", dir), nearAddr, farAddr)
	if profile.farType == "" {
		p.far = &side{pair: p, driver: driver, ports: []lmr.Port{{Transport: lmr.UDP}}, addr: farAddr, inbox: make(chan datagram, inboxSize), group: lmrtest.NewGroup(p)}
	} else {
		p.far = p.newSide(profile.farType, strings.ReplaceAll(profile.farKeys, "DIR", dir), farAddr, nearAddr)
	}
	p.near.other, p.far.other = p.far, p.near

	var running sync.WaitGroup
	for _, s := range []*side{p.near, p.far} {
		s.open()
		t.Cleanup(s.close)
	}
	running.Go(p.near.serve)
	running.Go(p.far.serve)
	running.Go(p.keepAlive)
	t.Cleanup(running.Wait)
	p.awaitUp()
	return p
}

func (p *pair) newSide(moduleType, keys string, addr, other netip.AddrPort) *side {
	driver := drivers.Find(moduleType)
	if driver == nil {
		p.Fatalf("there is no type %q", moduleType)
	}
	all := []string{"name: m", "type: " + moduleType}
	if keys != "" {
		all = append(all, keys)
	}
	if driver.Listen != lmr.Unused {
		all = append(all, fmt.Sprintf("listen: '%s'", addr))
	}
	if driver.Send != lmr.Unused {
		all = append(all, fmt.Sprintf("send: '%s'", other))
	}
	site, err := configs.Parse("site.yaml", fmt.Appendf(nil, "version: 1\nracks: [{name: r, modules: [{%s}]}]", strings.Join(all, ", ")))
	if err != nil {
		p.Fatal(err)
	}
	return &side{
		pair: p, driver: driver, settings: site.Racks[0].Modules[0].Settings(), ports: driver.Ports, addr: addr,
		inbox: make(chan datagram, inboxSize), group: lmrtest.NewGroup(p),
	}
}

func (p *pair) restartServer() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.profile.newServer != nil {
		p.server = p.profile.newServer()
	}
}

func (p *pair) askServer(data []byte) []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.server == nil {
		return nil
	}
	return p.server(data)
}

func (p *pair) keepAlive() {
	for p.profile.keepalive != nil {
		if !p.isCut.Load() {
			p.near.post(p.profile.keepalive, 0, p.leavingFrom(farAddr))
		}
		select {
		case <-p.Context().Done():
			return
		case <-time.After(5 * time.Second):
		}
	}
}

func (p *pair) awaitUp() {
	p.Helper()
	time.Sleep(loginTime + 7*time.Millisecond) // off the beat of keepalives and sound cards
	if status := p.near.module.Status(); !status.Up || status.Peers != 1 {
		p.Fatalf("after %v the status is %+v", loginTime, status)
	}
}

func (s *side) open() {
	setup := lmr.Setup{Env: lmrtest.EnvWith(s.sender(0)), Listen: s.addr, Shared: &lmr.Shared{}}
	setup.Watcher = &s.witness
	for i := range s.ports {
		setup.Senders = append(setup.Senders, s.sender(i))
	}
	if s.driver.Send != lmr.Unused {
		setup.Remote = link.FixedRemote(s.other.addr)
	}
	if s.driver.Allow != lmr.Unused {
		setup.Allow.Networks = []netip.Prefix{netip.PrefixFrom(s.other.addr.Addr(), 32)}
	}
	if s.named != nil {
		setup.Remote, setup.Allow = s.named, link.Allow{Remotes: []*link.Remote{s.named}}
	}
	if s.named != nil && s.driver.Type == "dmr-host" { // its send admits no host
		setup.Allow.Networks = []netip.Prefix{netip.PrefixFrom(secondHost, 32)}
	}
	s.receiving.Lock()
	defer s.receiving.Unlock()
	s.module, s.monitor, s.setup = s.start(setup), setup.Monitor, setup
	s.attach()
}

func (s *side) start(setup lmr.Setup) lmr.Module {
	if s.settings != nil {
		return s.settings.Open(setup)
	}
	farEnd, err := s.driver.Replay.Dial(s.pair.Context(), lmr.Target{
		Env: setup.Env, Remote: link.FixedRemote(s.other.addr), Local: s.addr, Connect: s.connect, ID: 310001,
	})
	if err != nil {
		s.pair.Fatal(err)
	}
	return farEnd.Module
}

func (s *side) address(group bridge.GroupID) lmr.Address {
	return s.driver.Address(s.pair.mode.Name, group, 1)
}

func (s *side) attach() {
	s.leg = s.group.Attach(witnessed{s.module, &s.witness}, lmr.Leg{Address: s.address(talkGroup), DefaultSource: 999, Home: s.pair.profile.home})
}

func (s *side) detach() {
	s.leg.Leave(time.Now())
	s.module.Detach(s.address(talkGroup))
}

func (s *side) close() {
	s.receiving.Lock()
	defer s.receiving.Unlock()
	s.detach()
	s.module.Close()
	s.module = nil
	if c := s.conn.Load(); c != nil {
		_ = c.Close() // it cannot fail
	}
}

// crash replaces the module with a new one. The old one gets no word out.
func (s *side) crash() {
	s.setIntercept(func([]byte) bool { return true })
	s.close()
	s.setIntercept(nil)
	s.open()
}

func (s *side) setIntercept(intercept func(data []byte) bool) {
	s.sending.Lock()
	defer s.sending.Unlock()
	s.intercept = intercept
}

// sender returns the module's port with that index.
func (s *side) sender(port int) link.Sender {
	return lmrtest.SenderFunc(func(data []byte, to netip.AddrPort) { s.send(port, data, to) })
}

func (s *side) send(port int, data []byte, to netip.AddrPort) {
	to = s.pair.arrivingAt(to)
	theirs := slices.IndexFunc(s.other.ports, func(p lmr.Port) bool { return p.At(s.other.addr) == to })
	s.sending.Lock()
	defer s.sending.Unlock()
	if theirs < 0 || s.intercept != nil && s.intercept(data) || s.pair.isCut.Load() {
		return
	}
	if answer := s.pair.askServer(data); answer != nil {
		s.post(answer, port, s.pair.leavingFrom(to))
	} else {
		s.other.post(data, theirs, s.pair.leavingFrom(s.ports[port].At(s.addr)))
	}
}

// post queues a datagram from the other side, since a module sends under its locks.
func (s *side) post(data []byte, port int, from netip.AddrPort) {
	d := datagram{port: port, from: from}
	d.size = copy(d.data[:], data)
	select {
	case s.inbox <- d:
	default:
		s.pair.Error("more datagrams were sent at once than the network holds")
	}
}

func (s *side) serve() {
	var d datagram
	for {
		select {
		case <-s.pair.Context().Done():
			return
		case d = <-s.inbox:
			s.receiveOn(d.port, d.data[:d.size], d.from)
		}
	}
}

// receive hands a datagram to the port that takes calls.
func (s *side) receive(data []byte, from netip.AddrPort) {
	if c := s.conn.Load(); c != nil {
		c.post(data)
		return
	}
	s.receiveOn(s.pair.profile.voicePort, data, from)
}

func (s *side) receiveOn(port int, data []byte, from netip.AddrPort) {
	s.receiving.Lock()
	defer s.receiving.Unlock()
	if receiver, hasSeveral := s.module.(lmr.PortReceiver); hasSeveral && port > 0 {
		receiver.ReceiveOn(port, data, from, time.Now())
	} else if s.module != nil {
		s.module.Receive(data, from, time.Now())
	}
}

// capture returns the datagrams of a call of the far end, which the module under test is not given. Keepalives
// still pass: they are known by the sizes that the far end sends while it is idle.
func (p *pair) capture(talker speech) (call []lmrtest.Sent) {
	p.Helper()
	idleSizes := map[int]bool{}
	p.far.setIntercept(func(data []byte) bool {
		idleSizes[len(data)] = true
		return false
	})
	time.Sleep(2 * restTime)
	p.far.setIntercept(func(data []byte) bool {
		isCall, isRepeat := !idleSizes[len(data)], false
		if p.profile.sort != nil {
			isCall, isRepeat = p.profile.sort(data, call)
		}
		if isCall && !isRepeat {
			call = append(call, lmrtest.Sent{Data: slices.Clone(data), Time: time.Now()})
		}
		return isCall
	})
	talker.say(p.far.group)
	time.Sleep(restTime)
	p.far.setIntercept(nil)
	if len(call) == 0 {
		p.Fatal("the far end sent no datagram: a link that has none must be exempt from this case")
	}
	return call[:len(call)-p.profile.extraEnds]
}

// replay hands over the datagrams at the pace at which they were sent.
func replay(call []lmrtest.Sent, receive func(data []byte)) {
	start := time.Now()
	for _, sent := range call {
		time.Sleep(time.Until(start.Add(sent.Time.Sub(call[0].Time))))
		receive(sent.Data)
	}
}

func (p *pair) deliver(data []byte) {
	from := farAddr
	if p.profile.isSymmetric {
		from = p.far.ports[p.profile.voicePort].At(farAddr)
	}
	p.near.receive(data, from)
}
