package homebrew

import (
	"slices"
	"time"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrslot"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/peers"
)

func (s *masterSettings) Check(lmr.Surroundings) []lmr.Problem { return s.Problems() }

func (s *masterSettings) NeedsRestart(old lmr.Settings) bool {
	was, _ := old.(*masterSettings)
	return s.Password != was.Password
}

// Reload logs out only the repeaters whose password has changed, or which are no longer let in.
func (s *masterSettings) Reload(running lmr.Module, setup lmr.Setup) {
	m, _ := running.(*master)
	m.mu.Lock()
	defer m.unlock()
	now := time.Now()
	m.tune(s.options(setup, s.Repair, s.SayAgain), now)
	m.maxRepeaters = s.MaxPeers
	m.sessions.SetLimit(s.MaxPeers)
	m.changed = m.changed || m.honoursOptions != s.PeerOptions
	m.honoursOptions = s.PeerOptions
	for id := range m.dormant {
		if own, _ := m.roster.Admits(uint32(id)); own != s.passwordOf(id) {
			delete(m.dormant, id)
		}
	}
	m.roster.SetPolicy(&s.ListKeys, s.PeerOptions, now)
	m.noteDormant(now)
	for _, login := range slices.Clone(m.sessions.All()) {
		if own, isAdmitted := m.roster.Admits(uint32(login.id)); !isAdmitted || own != login.password {
			m.dismiss(login, "the config no longer lets its login stand")
		}
	}
}

func (s *masterSettings) passwordOf(id dmrstream.Station) lmr.Secret {
	if i := slices.IndexFunc(s.Peers, func(l peers.Listed) bool { return l.ID == uint32(id) }); i >= 0 {
		return s.Peers[i].Password
	}
	return ""
}

func (s *peerSettings) NeedsRestart(old lmr.Settings) bool {
	was, _ := old.(*peerSettings)
	return s.Password != was.Password || s.ID != was.ID
}

func (s *peerSettings) Reload(running lmr.Module, setup lmr.Setup) {
	p, _ := running.(*peer)
	options := s.peerOptions(setup)
	p.identity = options.Identity
	p.tune(options.CallOptions, time.Now())
	p.client.update(options.account())
}

func (*hostSettings) NeedsRestart(lmr.Settings) bool { return false }

func (s *hostSettings) Reload(running lmr.Module, setup lmr.Setup) {
	h, _ := running.(*host)
	options := s.hostOptions(setup)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.tune(options.CallOptions, time.Now())
	h.allow = options.Allow
	if present := h.hosts.Find(dmrslot.OnlyStation); present != nil && !h.allow.Admits(h.from.Addr()) {
		h.forget(present, "it is no longer allowed")
	}
}

// update tells the master what has changed of an account, within the login that stands.
func (c *client) update(next Login) {
	c.Lock()
	defer c.Unlock()
	old := c.account
	c.account = next
	if !c.hasReached(configuring) {
		return
	}
	if next.Identity != old.Identity && !slices.Contains(c.untold, configuring) {
		c.untold = append(c.untold, configuring)
	}
	if next.Options != old.Options && !slices.Contains(c.untold, settingOptions) {
		c.untold = append(c.untold, settingOptions)
	}
	if c.step == pinging {
		c.tries = 0
		c.retell()
	}
}

// retell sends the first change that the master has not acknowledged. Some masters never do.
func (c *client) retell() {
	if c.tries >= stepTries && len(c.untold) > 0 {
		c.untold, c.tries = c.untold[1:], 0
	}
	if len(c.untold) > 0 {
		c.tries++
		c.sendStep(c.untold[0])
	}
}
