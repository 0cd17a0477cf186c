package engine

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/internal/modules"
	"github.com/roipd/roipd/rack/internal/plan"
)

// listeners are the members that one scanning member has in other groups.
type listeners map[listenerKey]*bridge.Member

type listenerKey struct {
	in   bridge.GroupID
	name string
}

// join adds a member. The core must know from the start that one scans, though its list may change.
func (g *group) join(options bridge.MemberOptions, scans bool) *bridge.Member {
	member := g.core.Join(options)
	if scans {
		member.Scan(nil, 0)
	}
	return member
}

// setScans gives the group's scanning members their listeners.
func (g *group) setScans(wanted *plan.Group, all map[bridge.GroupID]*group) {
	for _, w := range wanted.Paths {
		if p := g.paths[w.Member.Name]; w.Scans {
			g.setScan(w.Member.Name, p.member, w.Scan, p.module, all)
		}
	}
	for _, w := range wanted.Streams {
		if s := g.streams[w.Member.Name]; w.Scans && s != nil {
			g.setScan(w.Member.Name, s.member, w.Scan, nil, all)
		}
	}
}

func (g *group) setScan(name string, member *bridge.Member, wanted plan.Scan, m *modules.Module, all map[bridge.GroupID]*group) {
	list, next := []bridge.Scanned{{Member: member, Priority: wanted.Priority}}, listeners{}
	for _, w := range wanted.Listeners {
		if m != nil {
			w.Member.Panicked = m.Panicked
		}
		key := listenerKey{w.In, w.Member.Name}
		listener := g.scans[name][key]
		if listener == nil {
			listener = all[w.In].core.Join(w.Member)
		}
		listener.Configure(w.Member)
		next[key], list = listener, append(list, bridge.Scanned{Member: listener, Priority: w.Priority})
	}
	member.Rescan(list, wanted.Hang, time.Now()) // the listeners that are not in the list leave
	g.scans[name] = next
}

// noteScanned adds the talk groups that are scanned from groups which the other does not have as they are here.
func (r *running) noteScanned(other *running, scanned map[bridge.GroupID]bool) {
	for id, g := range r.groups {
		if len(g.scans) == 0 || g == other.groups[id] {
			continue
		}
		for _, scan := range g.scans {
			for key := range scan {
				scanned[key.in] = true
			}
		}
	}
}
