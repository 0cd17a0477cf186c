package cluster

import (
	"time"

	"github.com/roipd/roipd/rack/internal/place"
)

// moduleNews is what a rack says about one of its modules.
type moduleNews struct {
	ModuleReport
	up, isUnheard bool
}

// moduleView is a module as this rack sees it.
type moduleView struct {
	Module
	report ModuleReport // of a module of this rack
	legs   int          // that list it

	news     moduleNews
	unusable time.Time // since when it has been no use to a leg
	isWell   bool
	// settles is when a leg may come back to it. A module that has not failed before need not wait.
	hasFailed bool
	settles   time.Time
	standing  place.Module
}

func (m *moduleView) message() writer {
	return writer{}.start(kindModule).text(m.Name).number(uint64(m.news.State)).flags(m.news.up, m.news.isUnheard).
		number(uint64(m.news.Peers)).text(m.news.Reason)
}

func (n *Node) decideModules(views map[string]rackView, again func(time.Time), now time.Time) {
	for _, m := range n.modules {
		failed := now
		if p := n.site.Load().peers[m.Rack]; m.Rack == n.Self {
			n.decideOwnModule(m)
		} else if views[m.Rack] != gone {
			m.news = p.modules[m.Name]
		} else if m.news = (moduleNews{ModuleReport: ModuleReport{Reason: "rack " + m.Rack + " cannot be reached"}}); p != nil {
			failed = p.lastHeard()
		}
		m.stand(views[m.Rack], failed, now)
		again(m.settles)
	}
}

func (m *moduleView) stand(view rackView, failed, now time.Time) {
	if isWell := m.news.up && view >= draining; isWell != m.isWell {
		if m.isWell = isWell; !isWell {
			m.hasFailed = true
		} else if m.hasFailed {
			m.settles = now.Add(m.HoldDown)
		}
	}
	if m.news.State == Draining {
		m.hasFailed, m.settles = false, time.Time{} // whoever ends a drain wants it back
	}
	was := m.isFit()
	m.standing = place.Module{
		Up: m.news.up, Draining: m.news.State == Draining || view != inService,
		Settled: !now.Before(m.settles), Capacity: m.Capacity, Unheard: m.news.isUnheard,
	}
	if was && !m.isFit() {
		m.unusable = failed
	}
}

func (m *moduleView) isFit() bool {
	return m.standing.Up && !m.standing.Draining && !m.standing.Unheard
}

func (n *Node) decideOwnModule(m *moduleView) {
	news := moduleNews{ModuleReport: m.report, up: m.report.State == Up}
	if n.drained[m.Name] {
		n.unheard.Delete(m.Name) // whoever ends the drain has seen to it
	}
	if _, news.isUnheard = n.unheard.Load(m.Name); news.isUnheard && news.up {
		news.Reason = unheardReason
	}
	if n.drained[m.Name] || n.draining {
		news.State, news.Reason = Draining, "drained for maintenance"
	}
	if news != m.news {
		m.news = news
		n.broadcast(m.message())
	}
}
