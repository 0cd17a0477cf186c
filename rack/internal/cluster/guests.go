package cluster

import (
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
)

// guests are where this rack has some. It tells the others, which then send it those talk groups.
type guests struct {
	mu     sync.Mutex // held for no lock but a trunk peer's
	counts map[bridge.GroupID]int
	// awaited has the racks that may have a talk in progress of which this one has not heard.
	awaited map[bridge.GroupID][]*peer
}

func (gs *guests) areIn(id bridge.GroupID) bool {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	return gs.counts[id] > 0
}

func followMessage(id bridge.GroupID, follows, wantsAnswer bool) writer {
	return writer{}.start(kindFollow).number(uint64(id)).flags(follows, wantsAnswer)
}

// isOlder means that it is a rack of the first release.
func (p *peer) isOlder() bool { return p.Epoch()&1 != 0 }

// leastAnswerTime is how long a busy rack on a quick link is given to send its talks.
const leastAnswerTime = 500 * time.Millisecond

// GuestJoined has the talks of a running group sent to this rack, until GuestLeft has been called as often. One goroutine
// at a time may call the two, and not under a group's lock.
func (n *Node) GuestJoined(in bridge.GroupID, now time.Time) {
	gs, s := &n.guests, n.site.Load()
	var awaited []*peer
	if g := s.groups[in]; g != nil && !g.isFollowed.Load() && !gs.areIn(in) {
		wait := leastAnswerTime
		for _, p := range s.peers {
			if p.alive.Load() && !p.isOlder() {
				awaited, wait = append(awaited, p), max(wait, time.Duration(p.delay.Load()))
			}
		}
		if len(awaited) > 0 {
			g.Core.ExpectReplicas(now.Add(wait), now)
		}
	}
	gs.mu.Lock()
	defer gs.mu.Unlock()
	gs.counts[in]++
	if gs.counts[in] > 1 {
		return
	}
	gs.awaited[in] = awaited
	for _, p := range s.peers {
		if !p.isOlder() {
			p.Tell(followMessage(in, true, len(awaited) > 0))
		}
	}
}

// GuestLeft undoes GuestJoined.
func (n *Node) GuestLeft(in bridge.GroupID) {
	gs := &n.guests
	gs.mu.Lock()
	defer gs.mu.Unlock()
	gs.counts[in]--
	if gs.counts[in] > 0 {
		return
	}
	delete(gs.counts, in)
	delete(gs.awaited, in)
	for _, p := range n.site.Load().peers {
		if !p.isOlder() {
			p.Tell(followMessage(in, false, false))
		}
	}
}

func (gs *guests) tellAll(p *peer) {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	for id := range gs.counts {
		if !p.isOlder() {
			p.Tell(followMessage(id, true, false))
		}
	}
}

// takeAnswer reports whether it was the last that was awaited.
func (gs *guests) takeAnswer(from *peer, id bridge.GroupID) bool {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	i := slices.Index(gs.awaited[id], from)
	if i < 0 {
		return false
	}
	gs.awaited[id] = slices.Delete(gs.awaited[id], i, i+1)
	return len(gs.awaited[id]) == 0
}

// takeFollow needs Node.mu to be held.
func (n *Node) takeFollow(p *peer, r *reader) {
	var follows, wantsAnswer bool
	id := r.group()
	r.flags(&follows, &wantsAnswer)
	if !follows {
		delete(p.guestsIn, id)
	} else if len(p.guestsIn) < maxNews {
		p.guestsIn[id] = true
	}
	if wantsAnswer && len(p.unanswered) < maxNews {
		p.unanswered = append(p.unanswered, id)
	}
	n.agenda.addGroup(id)
}

// answerFollows starts the talks in progress on the racks that have asked for them, and tells those that it has.
func (n *Node) answerFollows(s *site, now time.Time) {
	for _, p := range s.peers {
		for _, id := range p.unanswered {
			if g := s.groups[id]; g != nil {
				g.hasNewGuests.Store(true)
				g.Core.Refresh(now)
			}
			p.Append(writer{}.start(kindFollowed).number(uint64(id)))
		}
		p.unanswered = nil
	}
}
