package modules

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/lmr"
)

// Roster is nil while the module is down, and for a type that has no peers.
func (m *Module) Roster() lmr.Roster {
	if keeper, ok := m.Protocol().(lmr.RosterKeeper); ok {
		return keeper.Roster()
	}
	return nil
}

// unreachable hands the network's refusals to the module's roster.
func (s *sockets) unreachable(to netip.AddrPort, sent, now time.Time) {
	if keeper, ok := s.module.(lmr.RosterKeeper); ok {
		s.life.Run(func() { keeper.Roster().Unreachable(to, sent, now) })
	}
}

// watcher is the rack as a module's protocol sees it.
type watcher struct{ *Module }

func (w watcher) PeersChanged() { w.set.options.AlarmsChanged() }

func (w watcher) PeerSilent(silence lmr.Silence) {
	w.silences.Add(1)
	if tell := w.set.options.PeerSilent; tell != nil {
		tell(w.Plan.Name, silence)
	}
}
