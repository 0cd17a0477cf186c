package cluster

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/rack/internal/trunk"
)

const (
	// A rack that has been stalled stops transmitting leaseMargin before the others can have started.
	leaseMargin = 10 * time.Millisecond
	// A rack that starts, or comes back from a stall, only follows at first, until it has the calls in progress.
	joinTime   = time.Second
	rejoinTime = 500 * time.Millisecond
	// It goes on following for up to meetTime, while it hears a rack that has yet to tell it everything.
	meetTime = 10 * time.Second
	// If every rack was stalled at once, they go on after this.
	commonStall = 50 * time.Millisecond
)

// Options describes a node.
type Options struct {
	Self     string
	Host     Host
	Monitor  *link.Monitor
	NewAlarm func(ring func(now time.Time)) bridge.Alarm
	// Drained lists the modules that start drained.
	Drained []string
}

// A Node is one rack's part in the cluster. A rack that stands alone has one too, with no trunk and no timer.
type Node struct {
	Options
	log *slog.Logger
	// review rings at once and later at a deadline, so that setting one never hides the other.
	review, later bridge.Alarm
	heart         bridge.Alarm
	backlogDue    bridge.Alarm
	trunk         atomic.Pointer[trunk.Trunk]
	site          atomic.Pointer[site]
	overview      atomic.Pointer[overview]
	// leaseEnd is when this rack counts as stalled, unless it has sent its heartbeats again.
	leaseEnd atomic.Pointer[time.Time]
	fenced   atomic.Bool
	alone    atomic.Bool // no peer is alive, so nobody can take over
	closed   atomic.Bool
	unheard  sync.Map // has the names of this rack's modules whose last transmission was not heard
	guests   guests
	agenda   agenda

	mu       sync.Mutex
	ready    bool
	readyAt  time.Time
	meetBy   time.Time
	stalled  time.Time
	draining bool
	told     string // the rack message that the peers have
	modules  map[string]*moduleView
	drained  map[string]bool
	logins   map[string][][]byte
	gone     []string
	views    map[string]rackView // of the last decision
	waits    waits
	// fallbacks are the talk groups whose fallback legs are needed, and from where.
	fallbacks map[bridge.GroupID]bridge.Position
}

// site is the plan, ready for use. It is replaced whole.
type site struct {
	racks   []string
	modules []Module
	peers   map[string]*peer
	groups  map[bridge.GroupID]*group
	order   []*group

	longModules longNames
}

// New returns a node with nothing to do yet.
func New(options Options) *Node {
	n := &Node{Options: options, log: options.Monitor.Log, ready: true, drained: map[string]bool{}, logins: map[string][][]byte{}}
	for _, module := range options.Drained {
		n.drained[module] = true
	}
	n.guests.counts, n.guests.awaited = map[bridge.GroupID]int{}, map[bridge.GroupID][]*peer{}
	n.site.Store(&site{})
	n.overview.Store(&overview{site: &site{}})
	n.alone.Store(true)
	n.review, n.later, n.heart = n.NewAlarm(n.reviewAt), n.NewAlarm(n.reviewAt), n.NewAlarm(n.tick)
	n.backlogDue = n.NewAlarm(n.reviewBacklogs)
	return n
}

// Connect gives the node its ports and a key, before the first Configure that has other racks. It returns the
// trunk, to which the ports' datagrams go.
func (n *Node) Connect(options trunk.Options, now time.Time) (*trunk.Trunk, error) {
	options.Self, options.Monitor, options.Handler = n.Self, n.Monitor, handler{n}
	t, err := trunk.New(options, now)
	if err != nil {
		return nil, err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.site.Load().racks) == 0 { // a rack that is in service stays so
		n.ready, n.readyAt, n.meetBy = false, now.Add(joinTime), now.Add(meetTime)
	}
	n.leaseEnd.Store(new(now.Add(joinTime)))
	n.trunk.Store(t)
	n.heart.Set(now)
	return t, nil
}

// Disconnect undoes Connect, before a Configure that has no other racks.
func (n *Node) Disconnect() {
	n.trunk.Store(nil)
	n.alone.Store(true)
}

// Review makes the node look at the racks, and at what is in its agenda, soon. It may be called under any lock.
func (n *Node) Review() { n.review.Set(time.Time{}) }

func (n *Node) reviewAt(time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.closed.Load() {
		n.decide(time.Now())
	}
}

// Decide looks at everything again, at once.
func (n *Node) Decide() {
	n.agenda.addAll()
	n.reviewAt(time.Time{})
}

// tick takes no lock that a reload or a call can hold, so that a busy rack is not taken for a dead one.
func (n *Node) tick(now time.Time) {
	t := n.trunk.Load()
	if n.closed.Load() || t == nil {
		return
	}
	stalled := !n.Holds(now)
	n.leaseEnd.Store(new(now.Add(t.Tick(now) - leaseMargin)))
	changed, alone, next := stalled, true, now.Add(trunk.Beat)
	for _, p := range n.site.Load().peers {
		life := p.Life(now)
		changed = p.check(life, stalled, now) || changed
		n.checkRoom(p, now)
		changed = p.checkLink(now) || changed
		if life.DeadAt.After(now) && life.DeadAt.Before(next) {
			next = life.DeadAt
		}
		alone = alone && !p.alive.Load()
	}
	if n.alone.Store(alone); changed {
		n.Review()
	}
	n.heart.Set(next)
}

// checkRoom drops calls from a link that is too thin for them.
func (n *Node) checkRoom(p *peer, now time.Time) {
	if part, isTooThin := p.Overflow(); isTooThin {
		n.log.Warn("the link to a rack is too thin for its calls; those of the lowest priority are dropped", "rack", p.Name, "limit", p.room.shrink(part, now))
	}
}

// Holds reports whether the rack may transmit what another rack could take over. After a stall it may not,
// until it has stepped down and found out.
func (n *Node) Holds(now time.Time) bool {
	if !n.alone.Load() && now.After(*n.leaseEnd.Load()) && !n.fenced.Swap(true) {
		n.Review()
	}
	return !n.fenced.Load()
}

// HasPeers reports whether another rack is alive.
func (n *Node) HasPeers() bool { return !n.alone.Load() }

// ModuleChanged takes the state of one of this rack's modules.
func (n *Node) ModuleChanged(name string, report ModuleReport) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if m := n.modules[name]; m != nil && m.report != report {
		// A module that fails and is back before the next decision has dropped its legs all the same.
		m.hasMoved = m.hasMoved || report.State != m.report.State || report.Reason != m.report.Reason
		m.report = report
		n.agenda.addModule(name)
		n.Review()
	}
}

// ErrUnknown is wrapped for a name that is not in the plan.
var ErrUnknown = errors.New("the site has no")

// Drain empties a module, or with "" a rack, or puts it back in service.
func (n *Node) Drain(rack, module string, on bool, now time.Time) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if m := n.modules[module]; m != nil {
		rack = m.Rack
	} else if module != "" {
		return fmt.Errorf("%w module %q", ErrUnknown, module)
	}
	switch p := n.site.Load().peers[rack]; {
	case !slices.Contains(n.site.Load().racks, rack):
		return fmt.Errorf("%w rack %q", ErrUnknown, rack)
	case rack == n.Self:
		n.drain(module, on)
		n.decide(now)
	case p == nil || !p.alive.Load():
		return fmt.Errorf("rack %s cannot be reached", rack)
	default:
		p.Tell(writer{}.start(kindDrain).text(module).flags(on))
		p.Flush()
	}
	return nil
}

func (n *Node) drain(module string, on bool) {
	if module == "" {
		n.draining = on
		n.agenda.addAll()
		n.log.Info("rack drain changed", "draining", on)
	} else if m := n.modules[module]; m != nil && m.Rack == n.Self {
		if n.drained[module] = true; !on {
			delete(n.drained, module)
		}
		n.agenda.addModule(module)
		n.Host.Drained(slices.Sorted(maps.Keys(n.drained)))
		n.log.Info("module drain changed", "module", module, "draining", on)
	}
}

// Close stops the node. The others take it for dead.
func (n *Node) Close() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.closed.Store(true)
	n.heart.Stop()
	n.review.Stop()
	n.later.Stop()
	n.backlogDue.Stop()
}
