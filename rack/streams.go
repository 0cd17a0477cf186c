package rack

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/quality"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/configs"
)

// A Stream is one destination of a talk group's RTP.
type Stream struct {
	TalkGroup bridge.GroupID
	Name      string
	// To is host:port.
	To string
	// Options are those of the rack's end, without its remotes.
	Options rtp.Options
	// Racks is the hosts that it may come from, if the site has several racks.
	Racks []netip.Prefix
}

// streamQuality returns the figures of a talk group's rtp entries on this rack, by the names that they have in it
// when it is not patched.
func (r *Rack) streamQuality(id bridge.GroupID) map[string]quality.Report {
	r.mu.Lock()
	defer r.mu.Unlock()
	reports, now := map[string]quality.Report{}, time.Now()
	for _, g := range r.groups { // a patch may have moved them
		for name, s := range g.streams {
			if s.key.options.TalkGroup == id {
				own, _ := ownGroup(name, id)
				reports[own] = s.endpoint.Quality(now)
			}
		}
	}
	return reports
}

// Streams lists where a rack sends RTP, in the order of the config.
func Streams(site *configs.Site, rack *configs.Rack) []Stream {
	var streams []Stream
	var racks []netip.Prefix
	for i := range site.Racks {
		if other := &site.Racks[i]; len(site.Racks) > 1 {
			for _, host := range []netip.Addr{other.Address, other.Cluster.On(other).Addr()} {
				racks = append(racks, netip.PrefixFrom(host, host.BitLen()))
			}
		}
	}
	for i := range site.TalkGroups {
		g := &site.TalkGroups[i]
		for _, entry := range g.RTP {
			wanted := newStreamPlan(site, rack, g, entry)
			for _, to := range wanted.send {
				streams = append(streams, Stream{g.ID, g.Name, to, wanted.options, racks})
			}
		}
	}
	return streams
}
