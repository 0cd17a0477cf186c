package rack

import (
	"fmt"
	"net/netip"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fourwire"
)

// A plan is what one rack should be running. Parts whose plans are equal survive a reload untouched.
type plan struct {
	modules map[configs.Name]*modulePlan
	groups  map[bridge.GroupID]*groupPlan
}

type modulePlan struct {
	configs.Module
	local  netip.AddrPort
	remote string
}

type groupPlan struct {
	settings bridge.Settings
	legs     []legPlan
	streams  []streamPlan
}

type legPlan struct {
	legKey
	member bridge.MemberOptions
}

// legKey is the part of a leg that cannot change while it runs.
type legKey struct {
	module        configs.Name
	address       lmr.Address
	defaultSource bridge.RadioID
	channel       fourwire.Channel
}

type streamPlan struct {
	streamKey
	member bridge.MemberOptions
}

// streamKey is the part of an RTP entry that cannot change while it runs.
type streamKey struct {
	options rtp.Options // without its remotes
	send    []string
}

func newPlan(site *configs.Site, rack *configs.Rack) *plan {
	p := &plan{modules: map[configs.Name]*modulePlan{}, groups: map[bridge.GroupID]*groupPlan{}}
	for _, m := range rack.Modules {
		wanted := &modulePlan{Module: m, local: m.Listen.On(rack)}
		if m.Send.IsSet() {
			wanted.remote = m.Send.From(rack)
			wanted.local = link.Reaching(wanted.local, wanted.remote)
		}
		p.modules[m.Name] = wanted
	}
	for i := range site.TalkGroups {
		g := &site.TalkGroups[i]
		wanted := &groupPlan{settings: bridge.Settings{
			TimeLimit: g.Floor.TimeLimit, History: g.History, LoopGuard: g.LoopGuard, Radios: radioFilter(g.Radios),
			Repair: bridge.RepairPolicy{EmergencyOnly: g.Repair.Calls == "emergency", MinPriority: g.Repair.MinPriority},
		}}
		for _, leg := range g.Legs {
			if m := p.modules[leg.Modules[0]]; m != nil { // else it is on another rack
				wanted.legs = append(wanted.legs, newLegPlan(leg, m))
			}
		}
		for _, entry := range g.RTP {
			wanted.streams = append(wanted.streams, newStreamPlan(rack, g, entry))
		}
		p.groups[g.ID] = wanted
	}
	return p
}

func newLegPlan(leg configs.Leg, m *modulePlan) legPlan {
	address := leg.Address(m.Type)
	name := string(m.Name)
	if address.TalkGroup != 0 {
		name += fmt.Sprintf("/tg%d", address.TalkGroup)
	}
	if address.Slot != 0 {
		name += fmt.Sprintf("/ts%d", address.Slot)
	}
	member := memberOptions(name, leg.Member)
	member.Radios, member.DefaultSource = radioFilter(m.Radios), leg.DefaultSource
	member.LateStart = max(member.LateStart, keyUpTime(&m.Module))
	return legPlan{legKey{m.Name, address, leg.DefaultSource, leg.FourWireChannel()}, member}
}

func newStreamPlan(rack *configs.Rack, g *configs.TalkGroup, entry configs.RTP) streamPlan {
	key := streamKey{options: rtp.Options{
		Listen: entry.Listen.On(rack), Allow: networks(entry.Allow),
		Multicast: link.Multicast{Local: rack.Address, TTL: entry.TTL},
		TalkGroup: g.ID, Format: entry.Codec, PayloadType: rtp.PayloadType(entry.PayloadType),
		Packet: entry.Packet, Timeout: entry.Timeout,
		Repair: rtp.RepairOptions{History: g.History, Limit: g.Repair.Limit},
	}}
	o := &key.options
	for _, to := range entry.Send {
		key.send = append(key.send, to.From(rack))
	}
	o.Listen = link.Reaching(o.Listen, key.send...)
	if host := o.Listen.Addr(); entry.Listen.IsSet() && !host.IsMulticast() && !host.IsUnspecified() {
		o.Multicast.Local = host
	}
	if entry.Repair.IsSet() {
		o.Repair.Listen = entry.Repair.On(rack)
	}
	name := fmt.Sprintf("rtp:%d", o.Listen.Port())
	if !entry.Listen.IsSet() {
		name = "rtp>" + key.send[0]
	}
	return streamPlan{key, memberOptions(name, entry.Member)}
}

func memberOptions(name string, m configs.Member) bridge.MemberOptions {
	return bridge.MemberOptions{
		Name: name, Priority: m.Priority, GainIn: m.GainIn, GainOut: m.GainOut,
		LateStart: m.LateStart, NoCatchUp: !m.CatchUp,
	}
}

func radioFilter(radios configs.Radios) bridge.RadioFilter {
	var filter bridge.RadioFilter
	for _, r := range radios.Allow {
		filter.Allow = append(filter.Allow, bridge.RadioRange(r))
	}
	for _, r := range radios.Deny {
		filter.Deny = append(filter.Deny, bridge.RadioRange(r))
	}
	return filter
}

func networks(allow []configs.Network) []netip.Prefix {
	var prefixes []netip.Prefix
	for _, network := range allow {
		prefixes = append(prefixes, netip.Prefix(network))
	}
	return prefixes
}

// A Stream is one destination of a talk group's RTP.
type Stream struct {
	TalkGroup bridge.GroupID
	Name      string
	// To is host:port.
	To string
	// Options are those of the rack's end, without its remotes.
	Options rtp.Options
}

// Streams lists where a rack sends RTP, in the order of the config.
func Streams(site *configs.Site, rack *configs.Rack) []Stream {
	var streams []Stream
	for i := range site.TalkGroups {
		g := &site.TalkGroups[i]
		for _, entry := range g.RTP {
			wanted := newStreamPlan(rack, g, entry)
			for _, to := range wanted.send {
				streams = append(streams, Stream{g.ID, g.Name, to, wanted.options})
			}
		}
	}
	return streams
}
