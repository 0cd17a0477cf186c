package plan

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/configs"
)

// Scan is what a member scans.
type Scan struct {
	list []configs.Scan
	Hang time.Duration
	// Priority is that of the member's own group. It follows from the list and the patches, as Listeners does.
	Priority  bridge.Priority
	Listeners []Listener
}

// A Listener is the member through which a scanning one hears another running group.
type Listener struct {
	In       bridge.GroupID
	Priority bridge.Priority
	Member   bridge.MemberOptions
}

// patchedName is what a member or a leg of talk group id is called in the group that it is patched into.
func patchedName(name string, id bridge.GroupID) string {
	if name == "" {
		return ""
	}
	return fmt.Sprintf("%s@%d", name, id)
}

// OwnGroup returns the name that a member of the running group in has in the config, and its talk group there.
func OwnGroup(member string, in bridge.GroupID) (string, bridge.GroupID) {
	if at := strings.LastIndexByte(member, '@'); at >= 0 {
		if id, err := strconv.ParseUint(member[at+1:], 10, 32); err == nil {
			return member[:at], bridge.GroupID(id)
		}
	}
	return member, in
}

// applyPatches also settles where members scan. A group that is patched into another stays in the plan with no
// members, so that it keeps its counters and no other group's home moves.
func (p *Plan) applyPatches() {
	for _, patch := range p.Patches {
		known := slices.DeleteFunc(slices.Clone(patch), func(id bridge.GroupID) bool { return p.Groups[id] == nil })
		for _, id := range known[min(len(known), 1):] {
			p.Groups[id].PatchedInto = known[0]
		}
	}
	for _, g := range p.Order {
		for i := range g.Paths {
			path := &g.Paths[i]
			p.planScan(g, path.Member, &path.Scan)
			for _, l := range path.Scan.Listeners {
				p.Groups[l.In].addFollower(path.Rack)
			}
			if path.Member.Monitors != "" {
				p.Groups[g.RunsIn()].addFollower(path.Rack)
			}
		}
		for i := range g.Streams {
			p.planScan(g, g.Streams[i].Member, &g.Streams[i].Scan)
			for _, l := range g.Streams[i].Scan.Listeners {
				p.Groups[l.In].FollowedByAll = true // every rack has the entry, and may have to place its answer
			}
			if g.Streams[i].Options.PTT == rtp.PTTFloor {
				p.Groups[g.RunsIn()].FollowedByAll = true
			}
		}
	}
	for _, g := range p.Order {
		if g.PatchedInto != 0 {
			p.Groups[g.PatchedInto].takeMembers(g)
		}
	}
}

func (g *Group) addFollower(rack configs.Name) {
	if !slices.Contains(g.Followers, string(rack)) {
		g.Followers = append(g.Followers, string(rack))
	}
}

// RunsIn is the group that has this one's floor.
func (g *Group) RunsIn() bridge.GroupID { return cmp.Or(g.PatchedInto, g.ID) }

// AsPatched returns the options that one of the group's members has in the group that it runs in.
func (g *Group) AsPatched(m bridge.MemberOptions) bridge.MemberOptions {
	if g.PatchedInto != 0 {
		m.Name, m.Leg, m.GroupRadios = patchedName(m.Name, g.ID), patchedName(m.Leg, g.ID), g.Settings.Radios
		m.Monitors = patchedName(m.Monitors, g.ID)
	}
	return m
}

func (g *Group) takeMembers(from *Group) {
	for _, path := range from.Paths {
		path.Member, path.Leg = from.AsPatched(path.Member), patchedName(path.Leg, from.ID)
		g.Paths = append(g.Paths, path)
	}
	for _, stream := range from.Streams {
		stream.Member = from.AsPatched(stream.Member)
		g.Streams = append(g.Streams, stream)
	}
	for _, leg := range from.Legs {
		leg.Name, leg.Of = patchedName(leg.Name, from.ID), from.ID
		leg.Members = slices.Clone(leg.Members)
		for i, member := range leg.Members {
			leg.Members[i] = patchedName(member, from.ID)
		}
		g.Legs = append(g.Legs, leg)
	}
	from.Paths, from.Streams, from.Legs = nil, nil, nil
}

// planScan gives a member one listener in each other running group that it scans, with the highest priority of the
// listed groups that run there.
func (p *Plan) planScan(own *Group, member bridge.MemberOptions, scan *Scan) {
	if len(scan.list) == 0 {
		return
	}
	member.Name = fmt.Sprintf("%s~%d", member.Name, own.ID)
	if member.Leg != "" {
		member.Leg = fmt.Sprintf("%s~%d", member.Leg, own.ID)
	}
	member.Vote.SteerFor = 0
	member.Monitors = ""
	member.Acknowledgers = 0 // its far ends answer only for their own group
	for _, entry := range scan.list {
		g := p.Groups[entry.TalkGroup]
		if g.RunsIn() == own.RunsIn() {
			scan.Priority = max(scan.Priority, entry.Priority)
			continue
		}
		i := slices.IndexFunc(scan.Listeners, func(l Listener) bool { return l.In == g.RunsIn() })
		if i < 0 {
			i, scan.Listeners = len(scan.Listeners), append(scan.Listeners, Listener{In: g.RunsIn(), Member: g.AsPatched(member)})
		} else if g.PatchedInto == 0 {
			scan.Listeners[i].Member = member // the name that it had before the patch, so that its call goes on
		}
		scan.Listeners[i].Priority = max(scan.Listeners[i].Priority, entry.Priority)
	}
}
