// Package sip serves a rack's phones, its registrations with PBXs and its links, as the config has them.
package sip

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/sip"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/password"
	"github.com/roipd/roipd/rack/internal/access"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/engine"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/ports"
)

// homeInterval is how often a rack of a cluster looks which of its links' talk groups are at home on it.
const homeInterval = 200 * time.Millisecond

var digests = map[string]sip.Digest{"md5": sip.MD5, "sha256": sip.SHA256}

// Cluster says where talk groups are at home, and whether the rack is in service.
type Cluster interface {
	IsHome(bridge.GroupID) bool
	HasPeers() bool
	Ready() bool
}

// Options are what the service needs.
type Options struct {
	Rack    string
	Log     *slog.Logger
	Network link.Network
	// TLS has the rack's certificate, whatever that is at the time.
	TLS     *tls.Config
	Cluster Cluster
	Gate    *access.Gate
	Audit   *audit.Recorder
	Admit   func(engine.Guest) (leave func(), err error)
}

// A Service is safe for concurrent use.
type Service struct {
	options   Options
	monitor   *link.Monitor
	counts    sip.Counts
	directory atomic.Pointer[directory]
	logins    auditedLogins
	shown     atomic.Pointer[shown]

	mu     sync.Mutex
	server *sip.Server // nil without ports
	ports  listenPorts
	trunks map[configs.Name]*registration
	links  map[configs.Name]*groupLink
	// homeCheck is set while there are links and other racks.
	homeCheck *time.Timer
}

// shown is what readers see. They do not take mu, which is held while phones are hung up on.
type shown struct {
	server *sip.Server
	trunks []registration // by name
	links  []groupLink    // likewise
}

// publish needs mu to be held.
func (s *Service) publish() {
	next := &shown{server: s.server}
	for _, name := range slices.Sorted(maps.Keys(s.trunks)) {
		next.trunks = append(next.trunks, *s.trunks[name])
	}
	for _, name := range slices.Sorted(maps.Keys(s.links)) {
		next.links = append(next.links, *s.links[name])
	}
	s.shown.Store(next)
}

type listenPorts struct{ plain, tls netip.AddrPort }

func (p listenPorts) uses() []ports.Use {
	return append(ports.Uses("sip", p.plain, ports.UDP, ports.TCP), ports.Uses("sip", p.tls, ports.TCP)...)
}

// Ports lists those that the service holds.
func (s *Service) Ports() []ports.Use {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ports.uses()
}

// try finds a new port that is taken before any call is hung up for its sake.
func (s *Service) try(address netip.AddrPort) error {
	if address.Port() == s.ports.plain.Port() || address.Port() == s.ports.tls.Port() {
		return nil
	}
	return ports.Check(s.options.Network, ports.Uses("its port", address, ports.TCP), nil)
}

// New returns a service with no ports.
func New(options Options) *Service {
	s := &Service{options: options, monitor: link.NewMonitor(options.Log.With("service", "sip"))}
	s.directory.Store(&directory{})
	s.publish()
	return s
}

// Configure leaves alone the calls, registrations and links that the change does not touch.
func (s *Service) Configure(next *plan.Plan) error {
	config := &next.Rack.SIP
	settings := sip.Settings{
		Public: config.PublicAddress, FirstPort: config.MediaPorts.First, LastPort: config.MediaPorts.Last,
		NeedsSRTP: config.RequireSRTP, MaxCalls: config.MaxCalls, Timeout: config.Timeout,
	}
	for _, name := range config.Digest {
		settings.Digests = append(settings.Digests, digests[name])
	}
	var wanted listenPorts
	if config.Listen.IsSet() {
		wanted.plain = config.Listen.On(next.Rack)
	}
	if config.ListenTLS.IsSet() {
		wanted.tls = config.ListenTLS.On(next.Rack)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.publish()
	s.directory.Store(s.newDirectory(next))
	var err error
	if before := s.ports; wanted != before {
		if err = errors.Join(s.try(wanted.plain), s.try(wanted.tls)); err == nil {
			if err = s.open(wanted, settings); err != nil {
				err = errors.Join(err, s.open(before, settings))
			}
		}
	}
	if s.server != nil {
		s.server.Configure(settings)
		err = errors.Join(err, s.configureTrunks(config.Register), s.configureLinks(next))
	}
	if err != nil {
		return fmt.Errorf("sip: %w", err)
	}
	return nil
}

// closePorts ends all that was on them.
func (s *Service) closePorts() {
	server, trunks := s.server, s.trunks
	s.server, s.ports, s.trunks, s.links = nil, listenPorts{}, nil, nil
	s.watchHomes(false)
	s.publish()
	if server != nil {
		server.Close()
	}
	for _, t := range trunks {
		t.end()
	}
}

func (s *Service) open(wanted listenPorts, settings sip.Settings) (err error) {
	s.closePorts()
	if wanted == (listenPorts{}) {
		return nil
	}
	s.server, err = sip.Open(sip.Options{
		Listen: wanted.plain, ListenTLS: wanted.tls, TLS: s.options.TLS, Network: s.options.Network,
		Realm: password.Realm, Directory: s, Monitor: s.monitor, Counts: &s.counts,
	}, settings)
	if err == nil {
		s.ports = wanted
	}
	return ports.Explain(err)
}

func (s *Service) running() *sip.Server { return s.shown.Load().server }

func (s *Service) calls(isWanted func(bridge.GroupID) bool) []sip.Call {
	if server := s.running(); server != nil {
		return server.Calls(isWanted)
	}
	return nil
}

// Close hangs up, and closes the ports.
func (s *Service) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closePorts()
}
