// Package servicetest gives a service under test what every rack has, on a network in memory.
package servicetest

import (
	"log/slog"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/sockets/memory"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/access"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/events"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/route"
	"github.com/roipd/roipd/rack/internal/shared"
	"github.com/roipd/roipd/rack/internal/store"
	"github.com/roipd/roipd/rack/internal/trunk"
)

// Rack is the parts that services share. They close when the test ends.
type Rack struct {
	Name, Folder string
	Log          *slog.Logger
	Host         *memory.Host
	Network      link.Network
	Gate         *access.Gate
	Saver        *store.Saver
	Link         *peers.Link
	Table        *shared.Table
	Audit        *audit.Recorder
	Events       *events.Bus

	mu        sync.Mutex
	published []api.Event
}

// Address is that of a rack from New.
const Address = "192.0.2.1"

// New returns a rack that knows of others, and cannot reach them. Their tables' State can be merged into its own.
func New(t *testing.T, name string, others ...string) *Rack {
	t.Helper()
	r, site := On(t, new(memory.Network), name, netip.MustParseAddr(Address)), plan.Empty()
	for _, other := range others {
		site.Racks = append(site.Racks, trunk.Rack{Name: other})
	}
	r.Connect(t, site)
	return r
}

// Pair is a site of the racks north and south, which takes more keys at its end.
const Pair = `cluster_key: sixteen-characters-or-more
racks: [{name: north, address: 192.0.2.1}, {name: south, address: 192.0.2.2}]
`

// NewPair returns the racks of Pair. They are not connected yet, so that a service can first watch their tables.
func NewPair(t *testing.T, network *memory.Network) (north, south *Rack) {
	t.Helper()
	return On(t, network, "north", netip.MustParseAddr("192.0.2.1")), On(t, network, "south", netip.MustParseAddr("192.0.2.2"))
}

// Plan is the rack's for a site with no patches.
func (r *Rack) Plan(t *testing.T, site *configs.Site) *plan.Plan {
	t.Helper()
	config, err := site.Rack(r.Name)
	if err != nil {
		t.Fatal(err)
	}
	return plan.New(site, config, nil)
}

// Connect opens the plan's cluster port for the table and for questions.
func (r *Rack) Connect(t *testing.T, next *plan.Plan) {
	t.Helper()
	receive, err := r.Link.Move(next, &noNode{Rack: r, racks: next.Racks}, r.Table)
	if err != nil {
		t.Fatal(err)
	}
	receive()
	if next.Link != (plan.Link{}) {
		r.Table.FollowRacks()
	}
}

// noNode keeps a trunk alive, and says nothing on it.
type noNode struct {
	*Rack
	racks []trunk.Rack
	stop  chan struct{}
}

func (n *noNode) Connect(options trunk.Options, now time.Time) (*trunk.Trunk, error) {
	options.Self, options.Monitor, options.Handler = n.Name, link.NewMonitor(n.Log), n
	t, err := trunk.New(options, now)
	if err != nil {
		return nil, err
	}
	t.SetRacks(n.racks, true)
	n.stop = make(chan struct{})
	go func() {
		for clock := time.Tick(trunk.Beat); ; {
			select {
			case now := <-clock:
				t.Tick(now)
			case <-n.stop:
				return
			}
		}
	}()
	return t, nil
}

func (n *noNode) Disconnect()                                      { close(n.stop) }
func (*noNode) Connected(*trunk.Peer, time.Time)                   {}
func (*noNode) Restarted(*trunk.Peer, time.Time)                   {}
func (*noNode) Message(*trunk.Peer, []byte, trunk.Lane, time.Time) {}

// On returns a rack with no port, on a host of its own.
func On(t *testing.T, network *memory.Network, name string, address netip.Addr) *Rack {
	t.Helper()
	r := &Rack{Name: name, Folder: t.TempDir(), Log: slog.New(slog.DiscardHandler), Host: network.Host(address)}
	r.Network, r.Saver = link.Network{Host: r.Host}, store.NewSaver(r.Log, func() {})
	r.Link = peers.New(peers.Options{Self: name, Log: r.Log, Network: r.Network, Monitor: link.NewMonitor(r.Log)})
	r.Table = shared.Open(shared.Options{Link: r.Link, Saver: r.Saver, Folder: r.Folder, Log: r.Log})
	r.Audit = audit.NewRecorder(name, r.Folder, r.Saver, r.Log)
	r.Gate = access.NewGate(r.Audit.RecordLater)
	r.Events = &events.Bus{Rack: name, Watchers: []func(api.Event){func(e api.Event) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.published = append(r.published, e)
	}}}
	t.Cleanup(func() {
		isClustered := len(r.Link.Ports()) > 0
		r.Table.Close()
		r.Link.Close()
		r.Saver.Close()
		if isClustered {
			time.Sleep(time.Minute) // for the timers of QUIC, which a bubble would take for a deadlock
		}
	})
	return r
}

// Published lists the kinds of the events so far.
func (r *Rack) Published() (kinds []api.EventKind) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range r.published {
		kinds = append(kinds, e.Kind)
	}
	return kinds
}

// Site parses a config that is in a file of its own. The text lacks the version.
func Site(t *testing.T, text string) *configs.Site {
	t.Helper()
	path := filepath.Join(t.TempDir(), "site.yaml")
	if err := os.WriteFile(path, []byte("version: 1\n"+text), 0o600); err != nil {
		t.Fatal(err)
	}
	site, err := configs.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	return site
}

// Call serves a request with a service's route, as for the rack's token. It returns the answer's body.
func (r *Rack) Call(t *testing.T, routes []route.Route, method, target, body string) (string, error) {
	t.Helper()
	path, _, _ := strings.Cut(target, "?")
	i := slices.IndexFunc(routes, func(one route.Route) bool { return one.Pattern == method+" "+path })
	if i < 0 {
		t.Fatalf("there is no route %s %s", method, path)
	}
	answer := httptest.NewRecorder()
	err := routes[i].Serve(&route.Caller{
		Request: httptest.NewRequestWithContext(t.Context(), method, "/"+target, strings.NewReader(body)), Writer: answer, Account: r.Gate.Administrator,
	})
	return answer.Body.String(), err
}
