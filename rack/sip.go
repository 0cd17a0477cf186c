package rack

import (
	"errors"
	"fmt"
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
)

// homeInterval is how often a rack of a cluster looks which of its links' talk groups are at home on it.
const homeInterval = 200 * time.Millisecond

var sipDigests = map[string]sip.Digest{"md5": sip.MD5, "sha256": sip.SHA256}

type sipService struct {
	rack    *Rack
	monitor *link.Monitor
	counts  sip.Counts
	book    atomic.Pointer[sipBook]
	logins  sipLogins

	mu     sync.Mutex
	server *sip.Server // nil without ports
	ports  sipPorts
	trunks map[configs.Name]*sipTrunk
	links  map[configs.Name]*sipLink
	// homeCheck is set while there are links and other racks.
	homeCheck *time.Timer
}

type sipPorts struct{ plain, tls netip.AddrPort }

func (s *sipService) heldPorts() sipPorts {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ports
}

// try finds a new port that is taken before any call is hung up for its sake.
func (held sipPorts) try(address netip.AddrPort) error {
	if !address.IsValid() || address.Port() == held.plain.Port() || address.Port() == held.tls.Port() {
		return nil
	}
	return portUse{"its port", "tcp", address}.try()
}

func newSIPService(r *Rack) *sipService {
	s := &sipService{rack: r, monitor: link.NewMonitor(r.log.With("service", "sip"))}
	s.book.Store(&sipBook{})
	return s
}

func hasSIP(site *configs.Site) bool {
	return slices.ContainsFunc(site.Racks, func(r configs.Rack) bool { return r.SIP.IsSet() })
}

func (s *sipService) configure(next *plan) error {
	config := &next.config.SIP
	settings := sip.Settings{
		Public: config.PublicAddress, FirstPort: config.MediaPorts.First, LastPort: config.MediaPorts.Last,
		NeedsSRTP: config.RequireSRTP, MaxCalls: config.MaxCalls, Timeout: config.Timeout,
	}
	for _, name := range config.Digest {
		settings.Digests = append(settings.Digests, sipDigests[name])
	}
	var ports sipPorts
	if config.Listen.IsSet() {
		ports.plain = config.Listen.On(next.config)
	}
	if config.ListenTLS.IsSet() {
		ports.tls = config.ListenTLS.On(next.config)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.book.Store(s.newBook(next))
	var err error
	if before := s.ports; ports != before {
		if err = errors.Join(before.try(ports.plain), before.try(ports.tls)); err == nil {
			if err = s.open(ports, settings); err != nil {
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

// open ends all that was on the old ports.
func (s *sipService) open(ports sipPorts, settings sip.Settings) (err error) {
	if s.server != nil {
		s.server.Close()
	}
	for _, t := range s.trunks {
		t.end()
	}
	s.server, s.ports, s.trunks, s.links = nil, sipPorts{}, nil, nil
	if s.watchHomes(false); ports == (sipPorts{}) {
		return nil
	}
	s.server, err = sip.Open(sip.Options{
		Listen: ports.plain, ListenTLS: ports.tls, TLS: s.rack.tls.serverConfig(),
		Realm: password.Realm, Directory: s, Monitor: s.monitor, Counts: &s.counts,
	}, settings)
	if err == nil {
		s.ports = ports
	}
	return explainBind(err)
}

func (s *sipService) running() *sip.Server {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.server
}

func (s *sipService) calls(isWanted func(bridge.GroupID) bool) []sip.Call {
	if server := s.running(); server != nil {
		return server.Calls(isWanted)
	}
	return nil
}

func (s *sipService) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = s.open(sipPorts{}, sip.Settings{}) // no ports cannot fail
}
