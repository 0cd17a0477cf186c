package modules

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
)

// Roster is nil while the module is down, and for a type that has no peers.
func (m *Module) Roster() lmr.Roster {
	if keeper, ok := m.Protocol().(lmr.RosterKeeper); ok {
		return keeper.Roster()
	}
	return nil
}

// Rosters returns those that the modules have.
func (s *Set) Rosters() map[configs.Name]lmr.Roster {
	rosters := map[configs.Name]lmr.Roster{}
	for name, m := range s.All() {
		if roster := m.Roster(); roster != nil {
			rosters[name] = roster
		}
	}
	return rosters
}

// LogOut ends a peer's login. It reports whether the module runs, and is one that peers log in to.
func (s *Set) LogOut(module configs.Name, peer lmr.Peer) bool {
	m := s.All()[module]
	if m == nil {
		return false
	}
	if _, ok := m.Protocol().(lmr.Evictor); !ok {
		return false
	}
	m.Do(func(protocol lmr.Module) {
		evictor, _ := protocol.(lmr.Evictor)
		evictor.LogOut(peer)
	})
	return true
}

// unreachable hands the network's refusals to the module's roster.
func (s *sockets) unreachable(to netip.AddrPort, sent, now time.Time) {
	if keeper, ok := s.module.(lmr.RosterKeeper); ok {
		s.life.Run(func() { keeper.Roster().Unreachable(to, sent, now) })
	}
}

// FarEnds is told what happens at the far ends of a set's modules. Its methods are called under locks, and must not block.
type FarEnds interface {
	PeersChanged(module configs.Name)
	PeerSilent(module configs.Name, silence lmr.Silence)
	Refused(module configs.Name, refusal lmr.Refusal, now time.Time)
}

// watcher is the set's FarEnds as one module sees it.
type watcher struct {
	FarEnds
	module *Module
}

func (w watcher) PeersChanged() { w.FarEnds.PeersChanged(w.module.Plan.Name) }

func (w watcher) PeerSilent(silence lmr.Silence) {
	if !silence.IsOver {
		w.module.silences.Add(1)
	}
	w.FarEnds.PeerSilent(w.module.Plan.Name, silence)
}

func (w watcher) Refused(refusal lmr.Refusal, now time.Time) {
	w.FarEnds.Refused(w.module.Plan.Name, refusal, now)
}
