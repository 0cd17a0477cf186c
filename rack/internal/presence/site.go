package presence

import (
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
)

// site is the config's modules and legs. They are indexed when first needed, which keeps that out of a reload.
type site struct {
	config *configs.Site
	keep   time.Duration

	indexing sync.Once
	modules  map[string]*module
}

type module struct {
	*configs.Module
	rack   string
	groups map[lmr.Address]bridge.GroupID
	legs   map[bridge.GroupID]leg
	// spares are the modules of its type with which it shares a leg, and so a radio system.
	spares []string
}

type leg struct {
	address lmr.Address
	rack    string
	format  codec.Format
}

func newSite(config *configs.Site) *site {
	return &site{config: config, keep: time.Duration(config.Records.Keep)}
}

// module returns nil for one that the site does not have.
func (s *site) module(name string) *module {
	s.indexing.Do(s.index)
	return s.modules[name]
}

func (s *site) index() {
	if s.config == nil {
		return
	}
	s.modules = map[string]*module{}
	for i := range s.config.Racks {
		rack := &s.config.Racks[i]
		for j := range rack.Modules {
			s.modules[string(rack.Modules[j].Name)] = &module{
				Module: &rack.Modules[j], rack: string(rack.Name), groups: map[lmr.Address]bridge.GroupID{}, legs: map[bridge.GroupID]leg{},
			}
		}
	}
	for i := range s.config.TalkGroups {
		g := &s.config.TalkGroups[i]
		for j := range g.Legs {
			s.addLeg(g.ID, &g.Legs[j])
		}
	}
}

func (s *site) addLeg(id bridge.GroupID, config *configs.Leg) {
	for _, name := range config.Modules {
		m := s.modules[string(name)]
		address, format := AddressOf(config, m.Type)
		if _, isTaken := m.groups[address]; format == codec.AMBE || !isTaken {
			m.groups[address] = id
		}
		m.legs[id] = leg{address, m.rack, format}
		for _, other := range config.Modules {
			if other != name && s.modules[string(other)].Type == m.Type && !slices.Contains(m.spares, string(other)) {
				m.spares = append(m.spares, string(other))
			}
		}
	}
}

// AddressOf returns a leg's address on a module as its link names it, and its codec. DMR's addresses have no format.
func AddressOf(config *configs.Leg, kind configs.ModuleType) (address lmr.Address, format codec.Format) {
	address = config.Address(kind)
	if driver := kind.Driver(); driver != nil {
		format = driver.Mode(string(config.Mode)).Format
	}
	if format == codec.AMBE {
		address.Format = 0
	}
	return address, format
}

func (s *site) legOf(name string, id bridge.GroupID) (found leg, ok bool) {
	if m := s.module(name); m != nil {
		found, ok = m.legs[id]
	}
	return found, ok
}

// GroupAt returns the talk group that has a leg at that address of a module, or zero.
func (s *Service) GroupAt(name string, address lmr.Address) bridge.GroupID {
	if m := s.site.Load().module(name); m != nil {
		return m.groups[address]
	}
	return 0
}

// Module returns a module's rack and type, or zeros.
func (s *Service) Module(name string) (rack string, kind configs.ModuleType) {
	if m := s.site.Load().module(name); m != nil {
		return m.rack, m.Type
	}
	return "", ""
}
