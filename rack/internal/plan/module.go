package plan

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/trunk"
)

// Module is all that a running module depends on.
type Module struct {
	configs.Module
	Rack configs.Name
	// Local is the address from which its ports are counted.
	Local  netip.AddrPort
	Remote string
	// Floats means that its address moves between racks.
	Floats bool
	// RadioFilter is its own list of radios, within the site's.
	RadioFilter bridge.RadioFilter
	// Partners is that of lmr.Setup.
	Partners []uint32
}

// needsRestart reports whether a module that runs by old cannot take m instead: its ports or credentials differ, or its
// driver cannot reload.
func (m *Module) needsRestart(old *Module) bool {
	if m.Type != old.Type || m.Rack != old.Rack || m.Local != old.Local || m.Remote != old.Remote || m.Floats != old.Floats {
		return true
	}
	reloader, canReload := m.Settings().(lmr.Reloader)
	return !canReload || reloader.NeedsRestart(old.Settings())
}

// hasPasswordsOf reports whether the same passwords let the same peers in.
func (m *Module) hasPasswordsOf(other *Module) bool {
	type lister interface{ OwnPasswords() map[uint32]lmr.Secret }
	ours, lists := m.Settings().(lister)
	theirs, _ := other.Settings().(lister)
	return m.Password.Reveal() == other.Password.Reveal() && (!lists || maps.Equal(ours.OwnPasswords(), theirs.OwnPasswords()))
}

// NewModule plans a module by itself.
func NewModule(m configs.Module, rack *configs.Rack) *Module {
	m.HoldDown, m.Agency = 0, "" // the module has no use for them, so they are no cause for a restart
	wanted := &Module{Module: m, Rack: rack.Name, Local: m.Listen.On(rack), RadioFilter: RadioFilter(m.Radios)}
	if m.Send.IsSet() {
		wanted.Remote = m.Send.From(rack)
		wanted.Local = link.Reaching(wanted.Local, wanted.Remote)
	}
	return wanted
}

// addModules returns the modules of every rack.
func (p *Plan) addModules() map[configs.Name]*Module {
	all, users := map[configs.Name]*Module{}, map[netip.AddrPort]int{}
	for i := range p.Site.Racks {
		rack := &p.Site.Racks[i]
		var addresses []trunk.Address
		for _, a := range rack.ClusterAddresses() {
			addresses = append(addresses, trunk.Address{Reach: a.Reach(rack), IsMetered: a.Metered})
		}
		p.Racks = append(p.Racks, trunk.Rack{Name: string(rack.Name), Addresses: addresses})
		for _, m := range rack.Modules {
			p.SiteModules = append(p.SiteModules, cluster.Module{
				Name: string(m.Name), Rack: string(rack.Name), Type: string(m.Type), Capacity: m.Type.Capacity(), HoldDown: m.HoldDown,
			})
			all[m.Name] = NewModule(m, rack)
			all[m.Name].RadioFilter = withinSite(all[m.Name].RadioFilter, p.radios)
			users[all[m.Name].Local]++
			if rack.Name == p.Rack.Name {
				p.Modules[m.Name] = all[m.Name]
			}
		}
	}
	for name, m := range p.Modules {
		host := m.Local.Addr()
		m.Floats = users[m.Local] > 1 && m.Local.Port() != 0 && !host.IsUnspecified() && !host.IsLoopback()
		m.Partners = findPartners(m, all, p.Site)
		if driver := m.Type.Driver(); driver != nil && driver.SharesLogins && len(p.Site.Racks) > 1 {
			p.StandIns[name] = findStandIns(m, all, p.Site)
		}
	}
	return all
}

// StandIns are the masters of other racks that can take over the repeaters of one on this rack.
type StandIns struct {
	Names []string
	// HaveSameAddress means that repeaters cannot tell them from this one.
	HaveSameAddress bool
}

// findStandIns looks for masters with the same passwords that share an address, or a leg, with m.
func findStandIns(m *Module, all map[configs.Name]*Module, site *configs.Site) (s StandIns) {
	add := func(other *Module) bool {
		canStandIn := other.Rack != m.Rack && other.Type == m.Type && m.hasPasswordsOf(other)
		if canStandIn && !slices.Contains(s.Names, string(other.Name)) {
			s.Names = append(s.Names, string(other.Name))
		}
		return canStandIn
	}
	for _, other := range all {
		if other.Local == m.Local && add(other) {
			s.HaveSameAddress = true
		}
	}
	for _, name := range sharingLegs(m, site) {
		add(all[name])
	}
	return s
}

// sharingLegs returns the other modules that are in a leg with m.
func sharingLegs(m *Module, site *configs.Site) (names []configs.Name) {
	for i := range site.TalkGroups {
		for _, leg := range site.TalkGroups[i].Legs {
			if !slices.Contains(leg.Modules, m.Name) {
				continue
			}
			for _, name := range leg.Modules {
				if name != m.Name && !slices.Contains(names, name) {
					names = append(names, name)
				}
			}
		}
	}
	return names
}

func findPartners(m *Module, all map[configs.Name]*Module, site *configs.Site) (ids []uint32) {
	if _, isNode := m.Settings().(lmr.Node); !isNode {
		return nil
	}
	for _, name := range sharingLegs(m, site) {
		other := all[name]
		if node, isNode := other.Settings().(lmr.Node); isNode && other.Type.Driver().Protocol == m.Type.Driver().Protocol {
			ids = append(ids, node.NodeID())
		}
	}
	return ids
}
