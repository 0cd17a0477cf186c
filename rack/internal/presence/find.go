package presence

import (
	"slices"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/direct"
)

// Kind says what answers to an ID.
type Kind uint8

// The kinds of party.
const (
	Nobody Kind = iota
	Radio
	Unit
	Console
)

// A Party is one end of a private call or message.
type Party struct {
	Kind Kind           `json:"kind"`
	ID   bridge.RadioID `json:"id"`
	// The Place of a unit or a console has its member's name as its Module. Its Rack is empty for a unit with no data path.
	direct.Place
	// Agencies are those that it may belong to. With none it is the whole site's.
	Agencies []configs.Agency `json:"agencies,omitempty"`
}

// A console is a browser that takes private calls.
type console struct {
	Account configs.Name   `json:"account"`
	Agency  configs.Agency `json:"agency"`
}

// RadioAt returns a radio that is heard at that place as a party.
func (s *Service) RadioAt(id bridge.RadioID, at direct.Place) Party {
	if at.Rack == "" {
		at.Rack = s.options.Rack
	}
	if last, ok := s.reach(id); ok && at.Leg.TalkGroup == 0 && last.Module == at.Module && last.Format == at.Format {
		at.Leg = last.Leg
	}
	return Party{Kind: Radio, ID: id, Place: at, Agencies: s.options.Walls().Of(at.Party(id))}
}

func (s *Service) reach(id bridge.RadioID) (direct.Place, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r := s.radios[id]; r != nil && !r.Reach.Time.IsZero() {
		return r.Reach.Place, true
	}
	return direct.Place{}, false
}

// Find returns who takes a private call to the ID: a browser, or else as FindRadio.
func (s *Service) Find(id bridge.RadioID) Party {
	if found := s.findConsole(id); found.Kind != Nobody {
		return found
	}
	return s.FindRadio(id)
}

// FindRadio returns who takes a message to the ID: a unit that has a data path, or else the radio, or else a unit that has
// none.
func (s *Service) FindRadio(id bridge.RadioID) Party {
	unit, radio := s.options.Unit(id), s.FindOnAir(id)
	if unit.Rack != "" || unit.Kind == Unit && radio.Kind == Nobody {
		return unit
	}
	return radio
}

// FindOnAir returns the radio with the ID, or nobody. One whose module is not up is looked for behind a spare.
func (s *Service) FindOnAir(id bridge.RadioID) Party {
	at, isHeard := s.reach(id)
	m := s.site.Load().module(at.Module)
	if !isHeard || m == nil {
		return Party{ID: id}
	}
	found := s.RadioAt(id, at)
	found.Rack = m.rack
	if i := slices.IndexFunc(m.spares, s.options.Cluster.IsModuleUp); i >= 0 && !s.options.Cluster.IsModuleUp(at.Module) {
		found.Module = m.spares[i]
		found.Rack, _ = s.Module(found.Module)
	}
	return found
}

func (s *Service) findConsole(id bridge.RadioID) (found Party) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for rack, consoles := range s.consoles {
		c, isThere := consoles[id]
		if isThere && (rack == s.options.Rack || found.Kind == Nobody && s.options.Cluster.IsReachable(rack)) {
			found = ConsoleParty(id, c.Account, c.Agency, rack)
		}
	}
	return found
}

// ConsoleParty returns a browser as a party.
func ConsoleParty(id bridge.RadioID, account configs.Name, agency configs.Agency, rack string) Party {
	return Party{Kind: Console, ID: id, Place: direct.Place{Rack: rack, Module: "console:" + string(account)}, Agencies: []configs.Agency{agency}}
}

// AreOneNetwork reports whether two modules are joined to the same far end, which passes traffic between its radios itself.
func (s *Service) AreOneNetwork(a, b direct.Place) bool {
	site := s.site.Load()
	one, other := site.module(a.Module), site.module(b.Module)
	if !a.IsNetwork || !b.IsNetwork || one == nil || other == nil || one == other || a.Format != b.Format {
		return false
	}
	return one.Send.IsSet() && one.Send == other.Send || s.options.HasPeer(a.Module, b.Peer) || s.options.HasPeer(b.Module, a.Peer)
}

// AddConsole tells the site that a browser on this rack answers to the ID.
func (s *Service) AddConsole(id bridge.RadioID, account configs.Name, agency configs.Agency) {
	s.changeConsoles(func(own map[bridge.RadioID]console) { own[id] = console{account, agency} })
}

// RemoveConsole undoes AddConsole.
func (s *Service) RemoveConsole(id bridge.RadioID) {
	s.changeConsoles(func(own map[bridge.RadioID]console) { delete(own, id) })
}

func (s *Service) changeConsoles(change func(map[bridge.RadioID]console)) {
	s.mu.Lock()
	change(s.consoles[s.options.Rack])
	s.mu.Unlock()
	s.RackReached()
}
