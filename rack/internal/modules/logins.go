package modules

import (
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/shared"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/homebrew"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/wakeup"
)

const (
	// addressPoll is how often a rack with a floating address looks whether it has it.
	addressPoll = 50 * time.Millisecond
	// maxAddressWait is how long a stopping rack waits for keepalived to take the address away.
	maxAddressWait = 5 * time.Second
)

// Cluster is the other racks, as the logins need them.
type Cluster interface {
	ShareWithOlder(module string, logins [][]byte)
	HasPeers() bool
}

// Logins shares repeaters' logins between masters that stand in for each other, and follows their floating addresses.
type Logins struct {
	cluster Cluster
	table   *shared.Logins
	log     *slog.Logger
	network link.Network
	changed wakeup.Signal
	stop    chan struct{}
	running sync.WaitGroup
	site    []cluster.Module // only Configure uses it

	mu      sync.Mutex
	masters []*sharedMaster
	lent    map[string][]homebrew.Session // by the other rack's master that has them
}

type sharedMaster struct {
	standIns plan.StandIns
	module   *Module

	// Only the goroutine of run uses these.
	protocol   lmr.Module
	hasAddress bool
	shared     []homebrew.Session
}

// StartLogins returns logins with no masters yet.
func StartLogins(cluster Cluster, table *shared.Logins, network link.Network, log *slog.Logger) *Logins {
	l := &Logins{
		cluster: cluster, table: table, network: network, log: log,
		changed: wakeup.New(), stop: make(chan struct{}), lent: map[string][]homebrew.Session{},
	}
	table.Watch(l.Lend)
	l.running.Go(l.run)
	return l
}

// Review says that a master, or its logins, may have changed.
func (l *Logins) Review() { l.changed.Raise() }

// Configure follows a plan, whose modules the set has by now.
func (l *Logins) Configure(next *plan.Plan, set *Set) {
	l.table.Keep(func(master string) bool {
		isIt := func(m cluster.Module) bool { return m.Name == master }
		// One that neither plan has is of a config which is on its way here.
		return slices.ContainsFunc(next.SiteModules, isIt) || !slices.ContainsFunc(l.site, isIt)
	})
	l.site = next.SiteModules
	var masters []*sharedMaster
	for name, standIns := range next.StandIns {
		if len(standIns.Names) > 0 {
			masters = append(masters, &sharedMaster{standIns: standIns, module: set.All()[name]})
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.masters = masters
	l.Review()
}

func (l *Logins) list() []*sharedMaster {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.masters
}

// Lend takes the logins of another rack's master.
func (l *Logins) Lend(module string, encoded [][]byte) {
	var sessions []homebrew.Session
	for _, data := range encoded {
		var s homebrew.Session
		if s.UnmarshalBinary(data) == nil {
			sessions = append(sessions, s)
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lent[module] = sessions
	l.Review()
}

// borrow returns the logins that a master's stand-ins have lent. With keep set they are that master's from now on.
func (l *Logins) borrow(from plan.StandIns, keep bool) (sessions []homebrew.Session) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, name := range from.Names {
		sessions = append(sessions, l.lent[name]...)
		if keep {
			delete(l.lent, name)
		}
	}
	return sessions
}

func (l *Logins) run() {
	for hasChanged := false; ; {
		var poll <-chan time.Time
		for _, m := range l.list() {
			hasAddress := l.hasFloatingAddress(m)
			if hasChanged || hasAddress != m.hasAddress {
				l.update(m, hasAddress)
			}
			if m.module.Plan.Floats && poll == nil {
				poll = time.After(addressPoll)
			}
		}
		select {
		case <-l.stop:
			return
		case <-l.changed:
			hasChanged = true
		case <-poll:
			hasChanged = false
		}
	}
}

func (l *Logins) update(m *sharedMaster, hasAddress bool) {
	hadAddress := m.hasAddress
	m.hasAddress = hasAddress
	m.module.Do(func(protocol lmr.Module) {
		master, _ := protocol.(homebrew.Master)
		hasArrived := hasAddress && (!hadAddress || protocol != m.protocol)
		m.protocol = protocol
		master.Lend(l.borrow(m.standIns, hasArrived))
		if hasArrived {
			master.Assume()
		}
		// The other racks are not told that a master has given up its logins with its address: the one that gets the
		// address must still find them.
		if m.module.Plan.Floats && !hasAddress && hadAddress {
			master.Yield()
			m.shared = nil
		} else if sessions := master.Sessions(); !slices.Equal(sessions, m.shared) {
			m.shared = sessions
			l.share(string(m.module.Plan.Name), sessions)
		}
	})
}

func (l *Logins) share(master string, sessions []homebrew.Session) {
	encoded := map[uint32][]byte{}
	for _, s := range sessions {
		if data, err := s.MarshalBinary(); err == nil {
			encoded[s.ID] = data
		}
	}
	if !l.table.Set(master, encoded) {
		l.log.Error("the site has too many logins to share; some repeaters must log in again after a failover", "module", master)
	}
	l.cluster.ShareWithOlder(master, slices.Collect(maps.Values(encoded)))
}

func (l *Logins) hasFloatingAddress(m *sharedMaster) bool {
	return m.module.Plan.Floats && slices.Contains(l.network.Addresses(), m.module.Plan.Local.Addr())
}

// AwaitAddresses gives the floating addresses time to leave a rack that has stopped being ready.
func (l *Logins) AwaitAddresses() {
	for end := time.Now().Add(maxAddressWait); time.Now().Before(end); time.Sleep(addressPoll) {
		if !slices.ContainsFunc(l.list(), l.hasFloatingAddress) {
			return
		}
	}
}

// Close lets repeaters stay logged in at an address that another rack will answer.
func (l *Logins) Close() {
	close(l.stop)
	l.running.Wait()
	for _, m := range l.list() {
		if m.standIns.HaveSameAddress && l.cluster.HasPeers() {
			m.module.Do(func(protocol lmr.Module) {
				master, _ := protocol.(homebrew.Master)
				master.Yield()
			})
		}
	}
}
