package rack

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/homebrew"
	"github.com/roipd/roipd/rack/internal/cluster"
)

const (
	// addressPoll is how often a rack with a floating address looks whether it has it.
	addressPoll = 50 * time.Millisecond
	// maxAddressWait is how long a stopping rack waits for keepalived to take the address away.
	maxAddressWait = 5 * time.Second
)

// sisters are the dmr-masters of other racks that can stand in for one of this rack.
type sisters struct {
	names []string
	// sameAddress means that repeaters cannot tell them apart.
	sameAddress bool
}

// findSisters looks for masters with the same password that share an address, or a leg, with m.
func findSisters(m *modulePlan, all map[configs.Name]*modulePlan, site *configs.Site) (s sisters) {
	add := func(other *modulePlan) bool {
		isSister := other.rack != m.rack && other.Type == m.Type && other.Password.Reveal() == m.Password.Reveal()
		if isSister && !slices.Contains(s.names, string(other.Name)) {
			s.names = append(s.names, string(other.Name))
		}
		return isSister
	}
	for _, other := range all {
		s.sameAddress = other.local == m.local && add(other) || s.sameAddress
	}
	for i := range site.TalkGroups {
		for _, leg := range site.TalkGroups[i].Legs {
			if slices.Contains(leg.Modules, m.Name) {
				for _, name := range leg.Modules {
					add(all[name])
				}
			}
		}
	}
	return s
}

// logins shares repeaters' logins between sister masters, and follows their floating addresses.
type logins struct {
	node    *cluster.Node
	wake    chan struct{}
	stop    chan struct{}
	running sync.WaitGroup

	mu      sync.Mutex
	masters []*sharedMaster
	lent    map[string][]homebrew.Session // by the sister that has them
}

type sharedMaster struct {
	sisters
	module *module
	// Only the goroutine of logins uses these.
	protocol   lmr.Module
	hasAddress bool
	shared     []homebrew.Session
}

func startLogins(node *cluster.Node) *logins {
	l := &logins{node: node, wake: make(chan struct{}, 1), stop: make(chan struct{}), lent: map[string][]homebrew.Session{}}
	l.running.Go(l.run)
	return l
}

func (l *logins) review() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *logins) configure(masters []*sharedMaster) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.masters = masters
	l.review()
}

func (l *logins) list() []*sharedMaster {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.masters
}

func (l *logins) lend(module string, encoded [][]byte) {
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
	l.review()
}

// borrow returns what the sisters have lent. With keep set it is ours from now on.
func (l *logins) borrow(s sisters, keep bool) (sessions []homebrew.Session) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, name := range s.names {
		if sessions = append(sessions, l.lent[name]...); keep {
			delete(l.lent, name)
		}
	}
	return sessions
}

func (l *logins) run() {
	for woken := false; ; {
		var poll <-chan time.Time
		for _, m := range l.list() {
			hasAddress := m.hasFloatingAddress()
			if woken || hasAddress != m.hasAddress {
				l.update(m, hasAddress)
			}
			if m.module.plan.floats && poll == nil {
				poll = time.After(addressPoll)
			}
		}
		select {
		case <-l.stop:
			return
		case <-l.wake:
			woken = true
		case <-poll:
			woken = false
		}
	}
}

func (l *logins) update(m *sharedMaster, hasAddress bool) {
	hadAddress := m.hasAddress
	m.hasAddress = hasAddress
	m.module.Do(func(protocol lmr.Module) {
		master, _ := protocol.(homebrew.Master)
		hasArrived := hasAddress && (!hadAddress || protocol != m.protocol)
		m.protocol = protocol
		if master.Lend(l.borrow(m.sisters, hasArrived)); hasArrived {
			master.Assume()
		}
		// What a master gives up with its address is not news: the sister must still find it there.
		if m.module.plan.floats && !hasAddress && hadAddress {
			master.Yield()
			m.shared = nil
		} else if sessions := master.Sessions(); !slices.Equal(sessions, m.shared) {
			m.shared = sessions
			l.node.Share(string(m.module.plan.Name), encode(sessions))
		}
	})
}

func encode(sessions []homebrew.Session) (encoded [][]byte) {
	for _, s := range sessions {
		if data, err := s.MarshalBinary(); err == nil {
			encoded = append(encoded, data)
		}
	}
	return encoded
}

func (m *sharedMaster) hasFloatingAddress() bool {
	if !m.module.plan.floats {
		return false
	}
	addresses, _ := net.InterfaceAddrs() // none, then
	return slices.ContainsFunc(addresses, func(address net.Addr) bool {
		network, err := netip.ParsePrefix(address.String())
		return err == nil && network.Addr() == m.module.plan.local.Addr()
	})
}

// awaitAddresses gives the floating addresses time to leave a rack that has stopped being ready.
func (l *logins) awaitAddresses() {
	for end := time.Now().Add(maxAddressWait); time.Now().Before(end); time.Sleep(addressPoll) {
		if !slices.ContainsFunc(l.list(), (*sharedMaster).hasFloatingAddress) {
			return
		}
	}
}

// close lets repeaters stay logged in at an address that another rack will answer.
func (l *logins) close() {
	close(l.stop)
	l.running.Wait()
	for _, m := range l.list() {
		if m.sameAddress && l.node.HasPeers() {
			m.module.Do(func(protocol lmr.Module) {
				master, _ := protocol.(homebrew.Master)
				master.Yield()
			})
		}
	}
}
