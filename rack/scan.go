package rack

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/internal/cluster"
)

// ears are the members that a scanning member has in other groups.
type ears map[earKey]*bridge.Member

type earKey struct {
	in   *group
	name string
}

// join adds a member. One that scans must be known to from the start, though its list may change.
func (g *group) join(options bridge.MemberOptions, scans bool) *bridge.Member {
	member := g.Join(options)
	if scans {
		member.Scan(nil, 0)
	}
	return member
}

// tuneScanners gives scanning members their ears, and enters those among the members of the groups that are built.
func (r *Rack) tuneScanners(next *plan, built []cluster.Group) {
	members := map[bridge.GroupID]map[string]*bridge.Member{}
	for _, g := range built {
		members[g.ID] = g.Members
	}
	tune := func(member *bridge.Member, old ears, wanted scanPlan, m *module) ears {
		list, tuned := []bridge.Scanned{{Member: member, Priority: wanted.priority}}, ears{}
		for _, ear := range wanted.ears {
			key := earKey{r.groups[ear.in], ear.member.Name}
			if m != nil {
				ear.member.Panicked = m.Panicked
			}
			if tuned[key] = old[key]; tuned[key] == nil {
				tuned[key] = key.in.Join(ear.member)
			}
			tuned[key].Configure(ear.member)
			members[ear.in][key.name], list = tuned[key], append(list, bridge.Scanned{Member: tuned[key], Priority: ear.priority})
		}
		member.Rescan(list, wanted.hang, time.Now())
		return tuned
	}
	for _, wanted := range next.order {
		g := r.groups[wanted.ID]
		for _, w := range wanted.paths {
			if p := g.paths[w.member.Name]; w.scans {
				p.ears = tune(p.member, p.ears, w.scan, p.module)
			}
		}
		for _, w := range wanted.streams {
			if s := g.streams[w.member.Name]; w.scans && s != nil {
				s.ears = tune(s.member, s.ears, w.scan, nil)
			}
		}
	}
}
