// Package plan works out what a rack should run from a config and the patches, and what differs between two such
// plans. It opens nothing and reads no clock.
package plan

import (
	"net/netip"
	"path/filepath"
	"reflect"
	"slices"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/trunk"
)

// A Plan is what one rack should be running. It never changes once New has returned.
type Plan struct {
	Site    *configs.Site
	Rack    *configs.Rack
	Patches [][]bridge.GroupID
	Link    Link
	Racks   []trunk.Rack
	// Modules are this rack's, and SiteModules those of every rack.
	Modules     map[configs.Name]*Module
	SiteModules []cluster.Module
	StandIns    map[configs.Name]StandIns
	// Groups are the talk groups by their IDs, and Order has them as the config does.
	Groups map[bridge.GroupID]*Group
	Order  []*Group

	radios bridge.RadioFilter // the site's
}

// Link is how the rack meets the others. It is zero for a rack that stands alone.
type Link struct {
	// Addresses are those to listen on, and then zeros. Advertise is where the first is reached, if it is.
	Addresses [trunk.MaxAddresses]netip.AddrPort
	Advertise netip.AddrPort
	Key       string
}

// Listen returns the addresses that are set.
func (l Link) Listen() []netip.AddrPort {
	return slices.DeleteFunc(l.Addresses[:], func(a netip.AddrPort) bool { return !a.IsValid() })
}

// Empty returns the plan of a rack that runs nothing.
func Empty() *Plan { return &Plan{Site: &configs.Site{}, Rack: &configs.Rack{}} }

// New plans one rack of a site. The patches must not overlap.
func New(site *configs.Site, rack *configs.Rack, patches [][]bridge.GroupID) *Plan {
	return Next(Empty(), site, rack, patches)
}

// Next gives what New does, but plans only the talk groups that may differ from those of old.
func Next(old *Plan, site *configs.Site, rack *configs.Rack, patches [][]bridge.GroupID) *Plan {
	p := &Plan{
		Site: site, Rack: rack, Patches: patches, Modules: map[configs.Name]*Module{}, StandIns: map[configs.Name]StandIns{},
		Groups: make(map[bridge.GroupID]*Group, len(site.TalkGroups)), Order: make([]*Group, 0, len(site.TalkGroups)),
	}
	if len(site.Racks) > 1 {
		p.Link = Link{Advertise: rack.ClusterAddresses()[0].Reach(rack), Key: site.ClusterKey.Reveal()}
		for i, address := range rack.ClusterAddresses() {
			p.Link.Addresses[i] = address.Listen.On(rack)
		}
	}
	p.radios = RadioFilter(site.Radios)
	modules, legsOn := p.addModules(), map[configs.Name]int{}
	for i := range site.TalkGroups {
		for _, leg := range site.TalkGroups[i].Legs {
			for _, name := range leg.Modules {
				legsOn[name]++
			}
		}
	}
	// An account, a phone or a unit may join any talk group on any rack.
	hasGuests := len(site.Accounts) > 0 || slices.ContainsFunc(site.Racks, func(r configs.Rack) bool { return r.SIP.IsSet() || r.UnitPort.IsSet() })
	hasSameSite := old.Rack.Name == rack.Name && reflect.DeepEqual(old.Site.Racks, site.Racks) && reflect.DeepEqual(old.Site.Radios, site.Radios)
	patched := map[bridge.GroupID]bool{}
	for _, id := range slices.Concat(slices.Concat(old.Patches, patches)...) {
		patched[id] = true
	}
	for i := range site.TalkGroups {
		config := &site.TalkGroups[i]
		g := old.Groups[config.ID]
		if hasSameSite && g != nil && !patched[config.ID] && g.standsAlone(modules) && reflect.DeepEqual(g.Config, config) {
			g = new(*g)
			g.Config = config
		} else {
			g = p.planGroup(config, modules, legsOn)
		}
		g.MayHaveGuests, g.FollowedByAll, g.Followers = hasGuests, false, nil
		p.Groups[g.ID], p.Order = g, append(p.Order, g)
	}
	p.applyPatches()
	p.followUnits()
	return p
}

func (p *Plan) planGroup(config *configs.TalkGroup, modules map[configs.Name]*Module, legsOn map[configs.Name]int) *Group {
	g, names := newGroup(config), memberNames{}
	g.Settings.Radios = withinSite(g.Settings.Radios, p.radios)
	for _, leg := range config.Legs {
		g.addLeg(leg, modules, legsOn, names)
	}
	for _, entry := range config.RTP {
		stream := NewStream(p.Site, p.Rack, config, entry)
		stream.Member.Name = names.unique(stream.Member.Name)
		g.Streams = append(g.Streams, stream)
	}
	return g
}

// followUnits sends the units' talk groups to the racks that they may move between. A unit that comes from another rack
// is played what it has missed, which the rack must have by then.
func (p *Plan) followUnits() {
	var racks []configs.Name
	for i := range p.Site.Racks {
		if p.Site.Racks[i].UnitPort.IsSet() {
			racks = append(racks, p.Site.Racks[i].Name)
		}
	}
	if len(racks) < 2 {
		return
	}
	for i := range p.Site.Units {
		for _, id := range p.Site.Units[i].TalkGroups {
			for _, rack := range racks {
				p.Groups[p.Groups[id].RunsIn()].addFollower(rack)
			}
		}
	}
}

// StateFolder has the rack's name in it, since racks that share a server may share a data folder.
func StateFolder(rack *configs.Rack) string { return filepath.Join(rack.Data, string(rack.Name)) }

// HTTPAddress is where the rack serves its API, its console and its metrics.
func HTTPAddress(rack *configs.Rack) netip.AddrPort {
	if !rack.HTTP.IsSet() {
		return netip.AddrPortFrom(rack.Address, configs.DefaultHTTPPort)
	}
	return rack.HTTP.On(rack)
}

// Networks converts a config's list of who may send.
func Networks(allow []configs.Network) []netip.Prefix {
	var prefixes []netip.Prefix
	for _, network := range allow {
		prefixes = append(prefixes, netip.Prefix(network))
	}
	return prefixes
}
