package peers

import (
	"slices"
	"time"

	"github.com/roipd/roipd/lmr"
)

// maxSubscriptions bounds those of one peer. The one that would end first makes room.
const maxSubscriptions = 16

// A selection is the talk groups that a peer is sent. It is replaced whole, so that sending takes no lock.
type selection struct {
	isAll bool
	// groups has the fixed ones first, and then those that it has subscribed to.
	groups []lmr.Address
	fixed  int
	// isSimplex means that it has one slot, which serves the legs of both.
	isSimplex bool
	unlinked  [2]bool
	isPartner bool
	id        uint32
}

// hasSlot is true on a link without slots.
func (s *selection) hasSlot(slot lmr.Slot) bool { return slot == 0 || !s.unlinked[slot-1] }

func (s *selection) matches(a, b lmr.Address) bool {
	return a.TalkGroup == b.TalkGroup && (a.Slot == b.Slot || s.isSimplex)
}

func (s *selection) among(groups []lmr.Address, leg lmr.Address) bool {
	return s.isAll || slices.ContainsFunc(groups, func(g lmr.Address) bool { return s.matches(g, leg) })
}

var allGroups = &selection{isAll: true}

type subscription struct {
	group lmr.Address
	until time.Time
}

// Carries reports whether the peer is sent the calls of a leg. It takes no lock.
func (p *Peer) Carries(leg lmr.Address) bool {
	s := p.selection.Load()
	return !s.isPartner && s.hasSlot(leg.Slot) && s.among(s.groups, leg)
}

// HasSlot reports whether the peer may be sent calls on the slot. It takes no lock.
func (p *Peer) HasSlot(slot lmr.Slot) bool { return p.selection.Load().hasSlot(slot) }

// Hears reports whether what it is sent on the slot goes on the air. It takes no lock.
func (p *Peer) Hears(slot lmr.Slot) bool {
	s := p.selection.Load()
	return p.IsLiving() && !s.isPartner && s.hasSlot(slot)
}

// Ask takes a peer's options, and the talk groups that they name. With isChoice false they name none.
func (p *Peer) Ask(options string, groups []lmr.Address, isChoice bool, now time.Time) {
	p.roster.mu.Lock()
	defer p.roster.unlock()
	p.options, p.chosen, p.hasChosen = Text(options), groups, isChoice
	p.selectGroups(now)
}

// SetGroups names all that the peer is sent, on a link where each talk group is registered. It keeps the slice.
func (p *Peer) SetGroups(groups []lmr.Address, now time.Time) {
	p.roster.mu.Lock()
	defer p.roster.unlock()
	p.chosen, p.isAssigned = groups, true
	p.selectGroups(now)
}

// KeyUp reports whether the peer may call a leg, and if so subscribes it where the policy allows. A nil peer may.
func (p *Peer) KeyUp(leg lmr.Address, now time.Time) bool {
	if p == nil {
		return true
	}
	r := p.roster
	r.mu.Lock()
	defer r.unlock()
	if !p.mayUse(leg) {
		return false
	}
	if s := p.selection.Load(); r.policy.subscribe > 0 && !s.among(s.groups[:s.fixed], leg) {
		p.subscribe(subscription{leg, now.Add(r.policy.subscribe)})
		p.selectGroups(now)
	}
	return true
}

func (p *Peer) subscribe(next subscription) {
	if i := slices.IndexFunc(p.subscriptions, func(s subscription) bool { return s.group == next.group }); i >= 0 {
		p.subscriptions[i] = next
		return
	}
	if len(p.subscriptions) == maxSubscriptions {
		first := p.subscriptionEnd()
		p.subscriptions = slices.DeleteFunc(p.subscriptions, func(s subscription) bool { return s.until.Equal(first) })
	}
	p.subscriptions = append(p.subscriptions, next)
}

// subscriptionEnd is when the first will end, or zero if there is none.
func (p *Peer) subscriptionEnd() (end time.Time) {
	for _, s := range p.subscriptions {
		end = earlier(end, s.until)
	}
	return end
}

// mayUse holds a listed peer to its talk groups.
func (p *Peer) mayUse(leg lmr.Address) bool {
	l, s := p.listing(), selection{isSimplex: p.description.IsSimplex}
	return l == nil || len(l.TalkGroups) == 0 || slices.ContainsFunc(l.TalkGroups, func(g ListedGroup) bool { return s.matches(g.address(), leg) })
}

// selectGroups works out what the peer is sent: what it has chosen, or else what is listed for it, or else all.
func (p *Peer) selectGroups(now time.Time) {
	r, next := p.roster, &selection{
		isSimplex: p.description.IsSimplex, unlinked: p.description.Unlinked, isPartner: p.description.IsPartner, id: p.description.ID,
	}
	switch l := p.listing(); {
	case p.isAssigned, p.hasChosen && r.policy.honoursOptions:
		next.groups = slices.DeleteFunc(slices.Clone(p.chosen), func(g lmr.Address) bool { return !p.mayUse(g) })
	case l != nil && len(l.TalkGroups) > 0:
		next.groups = l.fixedGroups()
	default:
		next.isAll = r.policy.subscribe == 0
	}
	next.fixed = len(next.groups)
	p.subscriptions = slices.DeleteFunc(p.subscriptions, func(s subscription) bool {
		return !now.Before(s.until) || r.policy.subscribe == 0 || !p.mayUse(s.group) || next.among(next.groups, s.group)
	})
	for _, s := range p.subscriptions {
		next.groups = append(next.groups, s.group)
	}
	if old := p.selection.Swap(next); old.isAll != next.isAll || old.isSimplex != next.isSimplex || !slices.Equal(old.groups, next.groups) {
		r.changed()
	}
	r.watch(p)
}

func (r *Roster) Serves(leg lmr.Address) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	serves, isKnown := r.served[leg]
	if !isKnown {
		serves = r.living.Load() == 0 || r.isCarried(leg) || r.isOnDemand(leg)
		r.served[leg] = serves
	}
	return serves
}

func (r *Roster) isCarried(leg lmr.Address) bool {
	return slices.ContainsFunc(r.joined, func(p *Peer) bool { return p.health == living && p.Carries(leg) })
}

// isOnDemand reports whether a leg lacks only a subscriber: a living peer could subscribe, and none that is silent or
// absent has it as a fixed talk group.
func (r *Roster) isOnDemand(leg lmr.Address) bool {
	for _, l := range r.policy.listed {
		if !l.absentSince.IsZero() && slices.Contains(l.fixedGroups(), leg) {
			return false
		}
	}
	hasFixed := func(p *Peer) bool {
		s := p.selection.Load()
		return s.among(s.groups[:s.fixed], leg)
	}
	return r.policy.subscribe > 0 && !slices.ContainsFunc(r.joined, hasFixed) &&
		slices.ContainsFunc(r.joined, func(p *Peer) bool { return p.health == living && p.mayUse(leg) })
}

// carried is for an lmr.Silence.
func (p *Peer) carried(leg lmr.Address) (byIt, byOthers bool) {
	if !p.Carries(leg) {
		return false, false
	}
	p.roster.mu.Lock()
	defer p.roster.mu.Unlock()
	return true, p.roster.isCarried(leg)
}
