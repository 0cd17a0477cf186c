package cluster

import (
	"cmp"
	"sync/atomic"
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
	report ModuleReport  // of a module of this rack
	legs   map[*leg]bool // that list it
	// hasMoved means that its report has changed since the last decision, in more than the count of peers.
	hasMoved  bool
	rosterDue time.Time
	status    atomic.Pointer[ModuleStatus]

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

// decideModules adds to the topics the legs of each module that stands otherwise than it did. It reports whether one does.
func (n *Node) decideModules(due *topics, now time.Time) (hasNews bool) {
	if due.isAll {
		for _, m := range n.modules {
			n.decideModule(m, now)
		}
		return true
	}
	for name := range due.modules {
		if m := n.modules[name]; m != nil && n.decideModule(m, now) {
			hasNews = true
			for l := range m.legs {
				note(&due.legs, l.key())
			}
		}
	}
	return hasNews
}

// decideModule reports whether anything has changed that matters to a leg.
func (n *Node) decideModule(m *moduleView, now time.Time) bool {
	failed, state, standing, hasMoved := now, m.news.State, m.standing, m.hasMoved
	if p := n.site.Load().peers[m.Rack]; m.Rack == n.Self {
		n.decideOwnModule(m)
	} else if n.views[m.Rack] != gone {
		m.news = p.modules[m.Name]
	} else if m.news = (moduleNews{ModuleReport: ModuleReport{Reason: "rack " + m.Rack + " cannot be reached"}}); p != nil {
		failed = p.lastHeard()
	}
	m.hasMoved = false
	m.stand(n.views[m.Rack], failed, now)
	m.publish()
	n.waits.modules.set(m.Name, m.settles, now)
	return hasMoved || m.news.State != state || m.standing != standing
}

func (m *moduleView) publish() {
	m.status.Store(&ModuleStatus{m.Name, m.Rack, m.Type, m.news.ModuleReport, m.news.isUnheard})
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

func (m *moduleView) whyUnfit() string {
	switch {
	case m.news.State == Draining:
		return "it was drained"
	case m.standing.Up && m.standing.Draining:
		return "its rack is out of service"
	}
	return cmp.Or(m.news.Reason, "it is "+m.news.State.String())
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
