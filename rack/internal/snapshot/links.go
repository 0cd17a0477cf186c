package snapshot

import (
	"math"
	"strconv"

	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/metric"
)

var (
	linkUp        = metric.Gauge("link_up", "1 while this rack and the other hear each other.", "rack")
	linkVersion   = metric.Gauge("link_version", "The version of the trunk to the other rack, or 0 without a session.", "rack")
	linkPath      = metric.Gauge("link_path", "1 for the kind of path in use: preferred, spare or relayed.", "rack", "path")
	linkMetered   = metric.Gauge("link_metered", "1 while the path in use is metered.", "rack")
	linkRoundTrip = metric.Gauge("link_round_trip_seconds", "The round trip to the other rack.", "rack")
	linkLoss      = metric.Gauge("link_loss_ratio", "The share of the last few hundred packets that were lost, out or in.", "rack", "direction")
	linkBytes     = metric.Counter("link_bytes_total", "Traffic with the other rack, out or in, with IP and UDP.", "rack", "direction")
	linkDropped   = metric.Counter("link_calls_dropped_total", "Calls that the other rack did not get whole, since the link was too thin.", "rack")
	linkCallLimit = metric.Gauge("link_call_limit", "How many calls a link that has proved too thin takes at present, or 0 for any number.", "rack")
	linkPathWorks = metric.Gauge("link_path_works", "1 while a direct path works. Its own address is a number, and the other is learnt if behind a NAT.", "rack", "from", "to")
)

func (s *Snapshot) addLink(l *cluster.LinkStatus) {
	link := api.Link{
		Rack: l.Rack, Up: l.IsAlive, Version: l.Version, Path: l.Path, Via: l.Via, Spare: l.IsSpare, Metered: l.IsMetered,
		Refusal: string(l.Refusal), Thin: l.IsThin, CallsDropped: l.CallsDropped, RoundTripSeconds: l.RoundTrip.Seconds(), LossOut: l.LossOut, LossIn: l.LossIn,
		SendRate: math.Round(8 * l.SendRate), ReceiveRate: math.Round(8 * l.ReceiveRate), Paths: []api.LinkPath{},
	}
	for _, p := range l.Paths {
		link.Paths = append(link.Paths, api.LinkPath{
			From: p.From, To: p.To, Learnt: p.IsLearnt, Metered: p.IsMetered, Works: p.Works, RoundTripSeconds: p.RoundTrip.Seconds(),
		})
	}
	s.Status.Links = append(s.Status.Links, link)
}

// addLinkAlarms gives a detour one alarm, whichever of its ends report it.
func (s *Snapshot) addLinkAlarms(links []cluster.FaultyLink) {
	isRelayed, isSpare, isSpareDown := map[string]bool{}, map[string]bool{}, map[[2]string]bool{}
	for _, l := range links {
		ends := min(l.From, l.To) + " and " + max(l.From, l.To)
		if l.Via != "" && !isRelayed[ends] {
			isRelayed[ends] = true
			s.alarm(api.LinkRelayed, 0, "the link between racks %s is broken: %s relays", ends, l.Via)
		}
		if l.IsSpare && !isSpare[ends] {
			isSpare[ends] = true
			s.alarm(api.LinkOnSpare, 0, "the link between racks %s is on a spare address", ends)
		}
		if key := [2]string{ends, l.SpareDown}; l.SpareDown != "" && !isSpareDown[key] {
			isSpareDown[key] = true
			s.alarm(api.LinkSpareDown, 0, "the link between racks %s has lost a spare address of %s", ends, l.SpareDown)
		}
		if l.IsThin {
			s.alarm(api.LinkThin, 0, "the link from rack %s to %s is too thin, and has dropped calls", l.From, l.To)
		}
	}
}

func collectLink(out *metric.Scrape, l *cluster.LinkStatus) {
	out.Emit(linkUp, metric.OneIf(l.IsAlive), l.Rack)
	out.Emit(linkVersion, float64(l.Version), l.Rack)
	out.Emit(linkPath, metric.OneIf(l.IsAlive && l.Via == "" && !l.IsSpare), l.Rack, "preferred")
	out.Emit(linkPath, metric.OneIf(l.IsAlive && l.IsSpare), l.Rack, "spare")
	out.Emit(linkPath, metric.OneIf(l.IsAlive && l.Via != ""), l.Rack, "relayed")
	out.Emit(linkMetered, metric.OneIf(l.IsMetered), l.Rack)
	out.Emit(linkBytes, float64(l.Sent), l.Rack, "out")
	out.Emit(linkBytes, float64(l.Received), l.Rack, "in")
	out.Emit(linkCallLimit, float64(l.CallLimit), l.Rack)
	out.Emit(linkDropped, float64(l.CallsDropped), l.Rack)
	if l.IsAlive && l.Version > 1 {
		out.Emit(linkRoundTrip, l.RoundTrip.Seconds(), l.Rack)
		out.Emit(linkLoss, l.LossOut, l.Rack, "out")
		out.Emit(linkLoss, l.LossIn, l.Rack, "in")
	}
	// A NAT's ports change, and would make a series each.
	type ends struct{ from, to string }
	works := map[ends]bool{}
	for _, p := range l.Paths {
		path := ends{strconv.Itoa(p.From), p.To}
		if p.IsLearnt {
			path.to = "learnt"
		}
		works[path] = works[path] || p.Works
	}
	for path, isWorking := range works {
		out.Emit(linkPathWorks, metric.OneIf(isWorking), l.Rack, path.from, path.to)
	}
}

// refusalOf is the end of the alarm for a rack that cannot be reached.
func (s *Snapshot) refusalOf(rack string) string {
	for i := range s.links {
		if l := &s.links[i]; l.Rack == rack && l.Refusal != "" {
			return ": " + string(l.Refusal)
		}
	}
	return ""
}
