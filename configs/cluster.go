package configs

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"unicode/utf8"
)

const minClusterKey = 16

func (v *validator) checkCluster() {
	site := v.site
	switch key := site.ClusterKey.Reveal(); {
	case key == "" && len(site.Racks) > 1:
		v.fail("two or more racks need a cluster_key", `add "cluster_key:" at the top, with a secret such as "openssl rand -hex 16" prints`, &site.Racks[1])
	case key != "" && utf8.RuneCountInString(key) < minClusterKey:
		v.fail("cluster_key: it is too short", fmt.Sprintf("use at least %d characters", minClusterKey), &site.ClusterKey)
	}
	if len(site.Racks) < 2 {
		return
	}
	taken, problems := map[netip.AddrPort]*Rack{}, len(v.problems)
	var reached []*Rack
	for i := range site.Racks {
		rack := &site.Racks[i]
		v.lines[&rack.Cluster] = cmp.Or(v.lines[&rack.Cluster], v.lines[rack])
		v.checkClusterAddress(i, rack.ClusterAddresses()[0], &rack.Cluster, taken)
		if v.isFewEnough(len(rack.MoreAddresses), maxMoreAddresses, "more addresses", &rack.MoreAddresses) {
			for j, address := range rack.MoreAddresses {
				v.checkClusterAddress(i, address, &rack.MoreAddresses[j].Listen, taken)
			}
		}
		if slices.ContainsFunc(rack.ClusterAddresses(), func(a ClusterAddress) bool { return a.Reach(rack).IsValid() }) {
			reached = append(reached, rack)
		}
	}
	if len(reached) == 0 {
		v.fail("advertise: no rack can be reached, so none can meet another", "give at least one an address, or forward a port to it", &site.Racks[0].Advertise)
		return
	}
	for i := range site.Racks {
		if rack := &site.Racks[i]; len(v.problems) == problems && !shareANetwork(rack, reached[0]) {
			v.fail(fmt.Sprintf("%s and %s, of rack %s, cannot reach each other", rack.Cluster.On(rack).Addr(), reached[0].Cluster.On(reached[0]).Addr(), reached[0].Name),
				"give every rack an address in the network that they share", &rack.Cluster, &rack.Address, rack)
		}
	}
}

func (v *validator) checkClusterAddress(index int, a ClusterAddress, place *Port, taken map[netip.AddrPort]*Rack) {
	rack := &v.site.Racks[index]
	reach, places := a.Reach(rack), []any{place, &rack.Address, rack}
	switch host := a.Listen.On(rack).Addr(); {
	case host.IsMulticast() || reach.Addr().IsUnspecified():
		v.fail(fmt.Sprintf("the other racks cannot reach %s at %s", rack.Name, host),
			`give the rack its own address, or name that in cluster or advertise: "192.0.2.1:7946"`, places...)
	case reach.IsValid() && taken[reach] != nil:
		v.fail(fmt.Sprintf("rack %s has the cluster port %s too", taken[reach].Name, reach),
			"give each rack its own address, or its own cluster port", places...)
	default:
		v.claim(v.ports[index], a.Listen.On(rack), place, "the cluster port")
	}
	taken[reach] = rack
}

// shareANetwork reports whether one rack can send from one of its addresses to one of another's.
func shareANetwork(from, to *Rack) bool {
	for _, a := range from.ClusterAddresses() {
		for _, b := range to.ClusterAddresses() {
			own, other := a.Listen.On(from).Addr(), b.Reach(to).Addr()
			if other.IsValid() && (own.IsUnspecified() || own.Is4() == other.Is4() && own.IsLoopback() == other.IsLoopback()) {
				return true
			}
		}
	}
	return false
}

func (v *validator) checkHomes(g *TalkGroup) {
	for i, name := range g.Racks {
		if _, err := v.site.Rack(string(name)); err != nil {
			names := make([]string, len(v.site.Racks))
			for j := range v.site.Racks {
				names[j] = string(v.site.Racks[j].Name)
			}
			v.fail(fmt.Sprintf("there is no rack %q", name), suggest(string(name), names), &g.Racks[i])
		} else if slices.Contains(g.Racks[:i], name) {
			v.fail(fmt.Sprintf("racks: %s is listed twice", name), "list each once", &g.Racks[i])
		}
	}
}
