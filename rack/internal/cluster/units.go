package cluster

import (
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
)

// SetFallbacks names the talk groups that have a unit on fallback. A leg that comes up for one goes on from its
// position, unless that is zero.
func (n *Node) SetFallbacks(groups map[bridge.GroupID]bridge.Position, now time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	isSame := true
	addMissing := func(of, in map[bridge.GroupID]bridge.Position) {
		for id := range of {
			if _, isIn := in[id]; !isIn {
				isSame = false
				n.agenda.addGroup(n.RunsIn(id))
			}
		}
	}
	addMissing(groups, n.fallbacks)
	addMissing(n.fallbacks, groups)
	n.fallbacks = groups
	if !isSame && !n.closed.Load() {
		n.decide(now)
	}
}

// rests reports whether a fallback leg is not needed. One that was finishes the call that it is in.
func (l *leg) rests(now time.Time) bool {
	if !l.IsFallback {
		return false
	}
	from, isNeeded := l.group.node.fallbacks[l.owner()]
	if isRaised := isNeeded || l.isRaised && l.awaitsIdle(now); isRaised != l.isRaised {
		if l.isRaised = isRaised; isRaised {
			l.setDelivered(from)
			l.group.node.log.Info("fallback leg is up", "talkgroup", l.owner(), "leg", l.Name)
		} else {
			l.group.node.log.Info("fallback leg is released", "talkgroup", l.owner(), "leg", l.Name)
		}
	}
	return !l.isRaised
}

// rest has a leg count as served by the first of its modules that is up, so that one which could not be raised
// shows before it is needed.
func (l *leg) rest(s *site, views map[string]rackView, now time.Time) {
	l.release("", now)
	l.announce(s, views)
	if i := slices.IndexFunc(l.Modules, func(name string) bool { return l.group.node.modules[name].news.up }); i >= 0 {
		l.serving, l.last = l.Modules[i], ""
	}
}

func (n *Node) tellGone(s *site, views map[string]rackView) {
	racks := slices.DeleteFunc(slices.Clone(s.racks), func(rack string) bool { return views[rack] != gone })
	if n.ready && !slices.Equal(racks, n.gone) {
		n.gone = racks
		n.Host.Gone(racks)
	}
}

var letters = sync.Pool{New: func() any { return new(writer) }}

// Forward sends a letter to another rack's Host, if that is alive. It may be called under any lock.
func (n *Node) Forward(rack string, letter []byte) {
	if p := n.site.Load().peers[rack]; p != nil && p.alive.Load() {
		buffer, _ := letters.Get().(*writer)
		*buffer = buffer.start(kindLetter).bytes(letter)
		p.send(*buffer)
		letters.Put(buffer)
	}
}
