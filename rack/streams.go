package rack

import (
	"net/netip"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/plan"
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
			wanted := plan.NewStream(site, rack, g, entry)
			for _, to := range wanted.Send {
				streams = append(streams, Stream{g.ID, g.Name, to, wanted.Options, racks})
			}
		}
	}
	return streams
}
