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
	taken := map[netip.AddrPort]*Rack{}
	for i := range site.Racks {
		rack := &site.Racks[i]
		address, first := rack.Cluster.On(rack), site.Racks[0].Cluster.On(&site.Racks[0]).Addr()
		places := []any{&rack.Cluster, &rack.Address, rack}
		switch host := address.Addr(); {
		case host.IsUnspecified() || host.IsMulticast():
			v.fail(fmt.Sprintf("the other racks cannot reach %s at %s", rack.Name, host),
				`give the rack its own address, or name that in cluster: "192.0.2.1:7946"`, places...)
		case taken[address] != nil:
			v.fail(fmt.Sprintf("rack %s has the cluster port %s too", taken[address].Name, address),
				"give each rack its own address, or its own cluster port", places...)
		case !first.IsUnspecified() && (host.Is4() != first.Is4() || host.IsLoopback() != first.IsLoopback()):
			v.fail(fmt.Sprintf("%s and %s, of rack %s, cannot reach each other", host, first, site.Racks[0].Name),
				"give every rack an address in the network that they share", places...)
		default:
			v.lines[&rack.Cluster] = cmp.Or(v.lines[&rack.Cluster], v.lines[rack])
			v.claim(v.ports[i], address, &rack.Cluster, "the cluster port")
		}
		taken[address] = rack
	}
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
