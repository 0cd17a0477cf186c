package cluster

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/internal/place"
)

type legKey struct {
	group bridge.GroupID
	leg   string
}

type leg struct {
	Leg
	group    *group
	position int // in the group
	*legState
}

type legState struct {
	// Node.mu guards these.
	claimed    string // the module of this rack that the peers know to be serving it
	serving    string // on any rack
	last       string // that served it
	steering   steering
	lacking    []string // the modules of this rack that lack it
	isUnserved bool
	isRaised   bool // a fallback leg that transmits

	wish     atomic.Pointer[steeringWish]
	isShared atomic.Bool // another rack could take the leg
	service  atomic.Pointer[Service]

	mu        sync.Mutex
	delivered bridge.Position
}

func (l *legState) setDelivered(p bridge.Position) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.delivered = p
}

func (l *legState) getDelivered() bridge.Position {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.delivered
}

// skip keeps this rack from transmitting what another has, while both served the leg.
func (l *leg) skip(delivered bridge.Position, now time.Time) {
	if i := slices.Index(l.Modules, l.Port.InUse()); i >= 0 {
		l.group.Members[l.Members[i]].Skip(delivered, now)
	}
}

// owner is the talk group that has the leg in the config.
func (l *leg) owner() bridge.GroupID { return cmp.Or(l.Of, l.group.ID) }

// withdrawClaims gives up the legs that the next plan lacks. A claim left standing would keep other racks off
// such a leg when it comes back.
func (n *Node) withdrawClaims(retired []*group, next *site) {
	for _, g := range retired {
		for _, l := range g.legs {
			if kept := next.groups[g.ID]; kept != nil && kept.legStates[l.Name] == l.legState {
				continue
			}
			l.setLacking(nil)
			if l.claimed != "" {
				l.claimed = ""
				n.broadcast(l.claimMessage())
			}
		}
	}
}

func (l *leg) key() legKey { return legKey{l.group.ID, l.Name} }

// lookAgain has the leg decided again at that time.
func (l *leg) lookAgain(at, now time.Time) { l.group.node.waits.legs.set(l.key(), at, now) }

// withRivals adds the legs that compete with these for a module, and with those in turn. The result has each leg once,
// in the order of the config, which settles who gets a module among equals.
func (n *Node) withRivals(legs []*leg) []*leg {
	isContested := map[*moduleView]bool{}
	for i := 0; i < len(legs); i++ {
		for _, name := range legs[i].Modules {
			if m := n.modules[name]; m.Capacity > 0 && !isContested[m] {
				isContested[m] = true
				legs = slices.AppendSeq(legs, maps.Keys(m.legs))
			}
		}
	}
	slices.SortFunc(legs, func(a, b *leg) int {
		return cmp.Or(cmp.Compare(a.group.position.Load(), b.group.position.Load()), cmp.Compare(a.group.ID, b.group.ID), cmp.Compare(a.position, b.position))
	})
	return slices.Compact(legs)
}

func (l *leg) claimMessage() writer {
	return writer{}.start(kindClaim).number(uint64(l.group.ID)).text(l.Name).text(l.claimed)
}

// current returns the most preferred module for which a live rack claims the leg, and whether another rack
// claims it at all.
func (l *leg) current(s *site, views map[string]rackView) (index int, elsewhere bool) {
	index = slices.Index(l.Modules, l.Port.InUse())
	for name, p := range s.peers {
		if i := slices.Index(l.Modules, p.claims[l.key()]); i >= 0 && views[name] != gone {
			if elsewhere = true; index == place.None || i < index {
				index = i
			}
		}
	}
	return index, elsewhere
}

// decideLegs breaks before it makes: a rack starts to transmit for a leg only when no rack that it can see does.
func (n *Node) decideLegs(s *site, due []*leg, views map[string]rackView, now time.Time) {
	var legs []*leg
	var wishes []place.Leg
	var elsewhere []bool
	for _, l := range due {
		l.reviewLacks()
		if l.rests(now) {
			l.rest(s, views, now)
			continue
		}
		if m := n.modules[l.Modules[0]]; len(l.Modules) == 1 && (m.Capacity == 0 || len(m.legs) == 1) {
			l.stay(m, now)
			l.announce(s, views)
			continue
		}
		current, isElsewhere := l.current(s, views)
		wish := place.Leg{Priority: s.groups[l.owner()].Priority, Current: current, Steered: l.steered(current, now)}
		for _, name := range l.Modules {
			wish.Modules = append(wish.Modules, l.standingOf(name))
		}
		switch {
		case current == place.None:
		case wish.IsSteered():
			wish.Busy = wish.Steered != wish.Modules[current] && l.awaitsTurn(current, now)
		case wantsToMove(wish):
			wish.Busy = l.awaitsIdle(now)
		}
		legs, wishes, elsewhere = append(legs, l), append(wishes, wish), append(elsewhere, isElsewhere)
	}
	chosen := make([]string, len(legs))
	for i, index := range place.Legs(wishes) {
		if l := legs[i]; index != place.None {
			chosen[i] = l.Modules[index]
		}
		legs[i].release(chosen[i], now)
		if wishes[i].Steered != nil && wishes[i].Current != index {
			legs[i].lookAgain(now.Add(pendingReturn), now) // to see whether it has been taken
		}
		legs[i].warnUnserved(index == place.None && views[n.Self] == inService)
	}
	for i, l := range legs {
		if m := n.modules[chosen[i]]; m != nil && m.Rack == n.Self && !elsewhere[i] && l.Port.InUse() == "" {
			l.take(m.Name, now)
		}
		l.announce(s, views)
	}
}

// stay keeps a leg on the one module that it has, linked or not, so that a link which comes up late in a call
// can still play it from the start.
func (l *leg) stay(m *moduleView, now time.Time) {
	isDrained := m.news.State == Draining
	if l.Port.InUse() == m.Name && (!isDrained || l.awaitsIdle(now)) {
		return
	}
	if l.release("", now); m.Rack == l.group.node.Self && !isDrained {
		l.Port.Use(m.Name, l.getDelivered(), l.newSeat(), now)
	}
}

// awaitsIdle reports whether the talk group is in a call, and if so has the node look again soon.
func (l *leg) awaitsIdle(now time.Time) bool {
	stats := l.group.Core.Stats()
	if stats.Talking || stats.Playing {
		l.lookAgain(now.Add(pendingReturn), now)
	}
	return stats.Talking || stats.Playing
}

// wantsToMove reports whether the leg would leave its module at an idle moment.
func wantsToMove(l place.Leg) bool {
	return l.Modules[l.Current].Draining ||
		slices.ContainsFunc(l.Modules[:l.Current], func(m *place.Module) bool { return m.Up && m.Settled && !m.Draining && !m.Unheard })
}

func (l *leg) warnUnserved(isUnserved bool) {
	if isUnserved && !l.isUnserved && l.last != "" {
		l.group.node.log.Error("a leg is left without a module", "talkgroup", l.group.ID, "modules", strings.Join(l.Modules, ","))
	}
	l.isUnserved = isUnserved
}

func (l *leg) release(chosen string, now time.Time) {
	if inUse := l.Port.InUse(); l.claimed != "" && (inUse != chosen || inUse == "") {
		l.Port.Use("", bridge.Position{}, nil, now)
		if delivered := l.Port.Delivered(); delivered.Talk != 0 {
			if m := l.group.node.modules[l.claimed]; m != nil && m.news.isUnheard {
				delivered.Frame = 0 // nobody has heard any of it
			}
			l.setDelivered(delivered)
			l.group.node.broadcast(sentMessage(nil, l.key(), delivered))
		}
	}
}

func (l *leg) take(module string, now time.Time) {
	n := l.group.node
	if l.Port.Use(module, l.getDelivered(), l.newSeat(), now); l.Port.InUse() == "" {
		return // it has just failed, and will say so
	}
	last := n.modules[l.last]
	hasMoved := last != nil && last.Name != module
	switch {
	case hasMoved && !last.isFit():
		n.log.Warn("leg failed over", "talkgroup", l.group.ID, "from", l.last, "to", module, "reason", last.whyUnfit())
		n.Host.FailedOver(Failover{ModuleFailover, l.owner(), l.last, module, now.Sub(last.unusable), last.whyUnfit()})
	case hasMoved && l.isLackedBy(l.last):
		const cause = "no living peer is sent its talk group"
		n.log.Warn("leg failed over", "talkgroup", l.group.ID, "from", l.last, "to", module, "reason", cause)
		n.Host.FailedOver(Failover{ModuleFailover, l.owner(), l.last, module, 0, cause})
	case l.last != module:
		n.log.Info("leg is on a module", "talkgroup", l.group.ID, "module", module)
	}
}

func (l *leg) announce(s *site, views map[string]rackView) {
	if inUse := l.Port.InUse(); inUse != l.claimed {
		l.claimed = inUse
		l.group.node.broadcast(l.claimMessage())
	}
	l.serving = ""
	if i, _ := l.current(s, views); i != place.None && l.group.node.modules[l.Modules[i]].news.up && !l.isLackedBy(l.Modules[i]) {
		l.serving, l.last = l.Modules[i], l.Modules[i]
	}
	l.publishService()
}

type seat struct {
	node   *Node
	key    legKey
	group  *groupState
	leg    *legState
	buffer writer
}

func (l *leg) newSeat() *seat {
	return &seat{node: l.group.node, key: l.key(), group: l.group.groupState, leg: l.legState}
}

func (s *seat) Holds(now time.Time) bool { return !s.leg.isShared.Load() || s.node.Holds(now) }

func (s *seat) Sent(delivered bridge.Position) {
	if s.leg.isShared.Load() {
		s.buffer = sentMessage(s.buffer, s.key, delivered)
		for _, p := range *s.group.audience.Load() {
			p.Append(s.buffer)
		}
	}
}

func sentMessage(w writer, key legKey, delivered bridge.Position) writer {
	return w.start(kindSent).number(uint64(key.group)).text(key.leg).number(uint64(delivered.Talk)).number(uint64(delivered.Frame))
}
