package rack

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

// scanPlan is what a member scans.
type scanPlan struct {
	list []configs.Scan // as the config has it
	hang time.Duration

	// These follow from the list and the patches.
	priority bridge.Priority // of the member's own group
	ears     []earPlan
}

// earPlan is the member that a scanning one has in another group.
type earPlan struct {
	in       bridge.GroupID
	priority bridge.Priority
	member   bridge.MemberOptions
}

// guestName is what a member or a leg of talk group id is called in the group that it is patched into.
func guestName(name string, id bridge.GroupID) string {
	if name == "" {
		return ""
	}
	return fmt.Sprintf("%s@%d", name, id)
}

// ownGroup undoes guestName for a member of the running group in.
func ownGroup(member string, in bridge.GroupID) (string, bridge.GroupID) {
	if at := strings.LastIndexByte(member, '@'); at >= 0 {
		if id, err := strconv.ParseUint(member[at+1:], 10, 32); err == nil {
			return member[:at], bridge.GroupID(id)
		}
	}
	return member, in
}

// arrange applies patches, which do not overlap, and settles where members scan. A group that is patched into
// another stays in the plan with no members, so that it keeps its counters and no other group's home moves.
func (p *plan) arrange(patches [][]bridge.GroupID) {
	for _, patch := range patches {
		known := slices.DeleteFunc(slices.Clone(patch), func(id bridge.GroupID) bool { return p.groups[id] == nil })
		for _, id := range known[min(len(known), 1):] {
			p.groups[id].PatchedInto = known[0]
		}
	}
	for _, g := range p.order {
		for i := range g.paths {
			p.planScan(g, g.paths[i].member, &g.paths[i].scan)
		}
		for i := range g.streams {
			p.planScan(g, g.streams[i].member, &g.streams[i].scan)
			if g.streams[i].options.PTT == rtp.PTTFloor {
				p.groups[g.runsIn()].FollowedByAll = true
			}
		}
	}
	for _, g := range p.order {
		if g.PatchedInto != 0 {
			p.groups[g.PatchedInto].absorb(g)
		}
	}
}

// runsIn is the group that has this one's floor.
func (g *groupPlan) runsIn() bridge.GroupID { return cmp.Or(g.PatchedInto, g.ID) }

// asGuest returns the options that one of the group's members has where the group runs.
func (g *groupPlan) asGuest(m bridge.MemberOptions) bridge.MemberOptions {
	if g.PatchedInto != 0 {
		m.Name, m.Leg, m.GroupRadios = guestName(m.Name, g.ID), guestName(m.Leg, g.ID), g.settings.Radios
	}
	return m
}

func (g *groupPlan) absorb(guest *groupPlan) {
	for _, path := range guest.paths {
		path.member, path.leg = guest.asGuest(path.member), guestName(path.leg, guest.ID)
		g.paths = append(g.paths, path)
	}
	for _, stream := range guest.streams {
		stream.member = guest.asGuest(stream.member)
		g.streams = append(g.streams, stream)
	}
	for _, leg := range guest.Legs {
		leg.Name, leg.Of = guestName(leg.Name, guest.ID), guest.ID
		g.Legs = append(g.Legs, leg)
	}
	guest.paths, guest.streams, guest.Legs = nil, nil, nil
}

// planScan gives a member one ear in each other running group that it scans, with the highest priority of the
// listed groups that run there.
func (p *plan) planScan(own *groupPlan, member bridge.MemberOptions, scan *scanPlan) {
	member.Name = fmt.Sprintf("%s~%d", member.Name, own.ID)
	if member.Leg != "" {
		member.Leg = fmt.Sprintf("%s~%d", member.Leg, own.ID)
	}
	member.Acknowledgers = 0 // its listeners answer only for their own group
	for _, entry := range scan.list {
		g := p.groups[entry.TalkGroup]
		if g.runsIn() == own.runsIn() {
			scan.priority = max(scan.priority, entry.Priority)
			continue
		}
		p.groups[g.runsIn()].FollowedByAll = true
		i := slices.IndexFunc(scan.ears, func(ear earPlan) bool { return ear.in == g.runsIn() })
		if i < 0 {
			i, scan.ears = len(scan.ears), append(scan.ears, earPlan{in: g.runsIn(), member: g.asGuest(member)})
		} else if g.PatchedInto == 0 {
			scan.ears[i].member = member // the ear that it had before the patch
		}
		scan.ears[i].priority = max(scan.ears[i].priority, entry.Priority)
	}
}
