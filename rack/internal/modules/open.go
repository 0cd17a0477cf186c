package modules

import (
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/ports"
	"github.com/roipd/roipd/rack/internal/supervise"
)

// maxDatagram is the longest that any module takes. Each applies its own limits within that.
const maxDatagram = 8192

// open starts one life of the module, as its driver describes it.
func (m *Module) open(life *supervise.Life) (instance supervise.Instance, err error) {
	driver, options := m.Plan.Type.Driver(), &m.set.options
	if driver == nil {
		return instance, fmt.Errorf("there is no type of module named %q", m.Plan.Type)
	}
	s := &sockets{life: life, monitor: m.monitor}
	defer func() {
		if instance.Module == nil { // after a failure or a panic
			s.close()
		}
	}()
	if err := s.open(options.Network, driver.Ports, m.Plan); err != nil {
		return instance, err
	}
	started := []any{"type", driver.Type}
	if len(s.ports) > 0 {
		started = append(started, "listen", s.ports[0].address())
	}
	m.monitor.Log.Info("module started", started...)
	s.plan = m.latest.Load()
	setup := m.setup(s, s.plan)
	module := s.plan.Settings().Open(setup)
	s.module, s.env = module, setup.Env
	serve := func(receive link.Handler) {
		m.sockets.Store(s)
		life.Run(func() { m.catchUp(module) }) // with a reload that came while it was opening
		s.serve(module, receive)
	}
	return supervise.Instance{Module: module, Serve: serve, Release: s.close}, nil
}

// setup is what the module is opened or reloaded with. Its TCP ports take the plan's allow list too.
func (m *Module) setup(s *sockets, wanted *plan.Module) lmr.Setup {
	options, setup := &m.set.options, s.setup()
	setup.Name, setup.Radios, setup.Shared = string(wanted.Name), wanted.RadioFilter, &m.set.shared
	setup.LoginsChanged, setup.FaultsChanged = options.LoginsChanged, options.AlarmsChanged
	setup.Listen = wanted.Local
	setup.Allow.Networks, setup.Partners = plan.Networks(wanted.Allow), wanted.Partners
	s.allow.Store(new(setup.Allow))
	if options.FarEnds != nil {
		setup.Watcher = watcher{options.FarEnds, m}
	}
	return setup
}

// sockets are the ports and the far end of one life of a module.
type sockets struct {
	life    *supervise.Life
	monitor *link.Monitor
	ports   []port // in the driver's order
	remote  *link.Remote
	allow   atomic.Pointer[link.Allow]
	module  lmr.Module // once it has been opened
	env     lmr.Env    // likewise

	reloading sync.Mutex
	plan      *plan.Module // the one that the module has
}

// A port has one of its two fields.
type port struct {
	udp *link.Port
	tcp *listener
}

func (p port) address() string {
	if p.tcp != nil {
		return p.tcp.Addr().String()
	}
	return p.udp.Addr().String()
}

// open leaves what it has opened for close, also when it fails.
func (s *sockets) open(network link.Network, described []lmr.Port, wanted *plan.Module) (err error) {
	for _, d := range described {
		var p port
		switch address := d.At(wanted.Local); {
		case d.Transport == lmr.TCP:
			p.tcp, err = listenTCP(network, address, s.monitor)
		case wanted.Floats:
			p.udp, err = network.ListenFloating(address, s.monitor)
		default:
			p.udp, err = network.Listen(address, s.monitor)
		}
		if err != nil {
			return ports.Explain(err)
		}
		if p.udp != nil {
			p.udp.WatchUnreachable(s.unreachable)
		}
		s.ports = append(s.ports, p)
		if first := s.ports[0].udp; first != nil && p.udp != nil {
			p.udp.AnswerLike(first)
		}
	}
	if wanted.Remote == "" {
		return nil
	}
	s.remote, err = link.NewRemote(wanted.Remote, link.SystemLookup(wanted.Local.Addr()), s.monitor.Log)
	return err
}

func (s *sockets) setup() lmr.Setup {
	setup := lmr.Setup{
		Env: s.life.Env(nil), Senders: make([]link.Sender, len(s.ports)),
		Remote: s.remote, StatusChanged: s.life.Changed,
	}
	if s.remote != nil {
		setup.Allow.Remotes = []*link.Remote{s.remote}
	}
	for i, p := range s.ports {
		if p.udp != nil {
			setup.Senders[i] = s.life.Env(p.udp).Port
		}
	}
	if len(s.ports) > 0 {
		setup.Port = setup.Senders[0]
	}
	return setup
}

// serve hands the module what arrives. receive is its Receive, under supervision.
func (s *sockets) serve(module lmr.Module, receive link.Handler) {
	receiver, canReceive := module.(lmr.PortReceiver)
	server, canServe := module.(lmr.ConnServer)
	for i, p := range s.ports {
		switch {
		case p.udp != nil && i == 0:
			p.udp.Serve(maxDatagram, receive)
		case p.udp != nil && canReceive:
			p.udp.Serve(maxDatagram, s.life.Guard(func(datagram []byte, from netip.AddrPort, now time.Time) {
				receiver.ReceiveOn(i, datagram, from, now)
			}))
		case p.tcp != nil && canServe:
			p.tcp.env = s.env
			p.tcp.serve(s.life, &s.allow, func(conn net.Conn) { server.ServeConn(i, conn) })
		default:
			s.life.Fail(fmt.Sprintf("its driver has no method for its port %s", p.address()))
		}
	}
}

// close closes the ports side by side, so that a handler that hangs on one does not keep the others open.
func (s *sockets) close() {
	if s.remote != nil {
		s.remote.Close()
	}
	var closing sync.WaitGroup
	for _, p := range s.ports {
		if p.tcp != nil {
			closing.Go(p.tcp.close)
		} else {
			closing.Go(p.udp.Close)
		}
	}
	closing.Wait()
}
