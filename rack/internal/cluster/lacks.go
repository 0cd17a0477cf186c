package cluster

import (
	"slices"
	"time"

	"github.com/roipd/roipd/rack/internal/place"
)

// A module lacks a leg if its living peers are not sent that leg's talk group. It is up, but no use to that leg.

// A lack has its names as they travel.
type lack struct {
	legKey
	module string
}

func (l *leg) lackOf(module string) lack {
	return lack{legKey{l.group.ID, cut(l.Name, maxText)}, cut(module, maxText)}
}

func (l *leg) lackMessage(module string, lacks bool) writer {
	return writer{}.start(kindLack).number(uint64(l.group.ID)).text(l.Name).text(module).flags(lacks)
}

// rosterSpacing is the least time between two looks at a module's roster, for each of its legs. Many peers that log in at
// once then cost few looks.
const rosterSpacing = 50 * time.Microsecond

// PeersChanged says that a module of this rack may lack other legs than it did. It may be called under any lock.
func (n *Node) PeersChanged(module string) {
	n.agenda.addRoster(module)
	n.Review()
}

// findLacks adds to the topics the legs that a module has begun or ceased to lack.
func (n *Node) findLacks(due *topics, now time.Time) {
	for name := range due.rosters {
		m := n.modules[name]
		if m == nil {
			continue
		}
		if now.Before(m.rosterDue) {
			n.waits.rosters.set(name, m.rosterDue, now)
			continue
		}
		m.rosterDue = now.Add(time.Duration(len(m.legs)) * rosterSpacing)
		for l := range m.legs {
			if slices.Contains(l.Modules, name) && l.Port.Serves(name) == slices.Contains(l.lacking, name) {
				note(&due.legs, l.key())
			}
		}
	}
}

// reviewLacks asks this rack's modules, and tells the other racks what has changed.
func (l *leg) reviewLacks() {
	var lacking []string
	for _, module := range l.Modules {
		if l.group.node.modules[module].Rack == l.group.node.Self && !l.Port.Serves(module) {
			lacking = append(lacking, module)
		}
	}
	l.setLacking(lacking)
}

func (l *leg) setLacking(lacking []string) {
	for _, module := range slices.Concat(l.lacking, lacking) {
		if lacks := slices.Contains(lacking, module); lacks != slices.Contains(l.lacking, module) {
			l.group.node.broadcast(l.lackMessage(module, lacks))
		}
	}
	l.lacking = lacking
}

// isLackedBy is for a module on any rack.
func (l *leg) isLackedBy(module string) bool {
	n := l.group.node
	if p := n.site.Load().peers[n.modules[module].Rack]; p != nil {
		return p.lacks[l.lackOf(module)]
	}
	return slices.Contains(l.lacking, module)
}

// standingOf is how a module stands for this leg.
func (l *leg) standingOf(module string) *place.Module {
	if l.isLackedBy(module) {
		return &place.Module{}
	}
	return &l.group.node.modules[module].standing
}

func (n *Node) takeLack(p *peer, r *reader) {
	key, lacks := lack{legKey{r.group(), r.text()}, r.text()}, false
	r.flags(&lacks)
	n.agenda.addGroup(key.group)
	if !lacks {
		delete(p.lacks, key)
	} else if len(p.lacks) < maxNews {
		p.lacks[key] = true
	}
}
