package cluster

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/internal/trunk"
)

const (
	// A talk's own rack says when it is over. Its copy waits at least this much longer, in case that rack has died.
	replicaMargin = 500 * time.Millisecond
	// longestTimeout is more than any link asks for, and bounds how long a dead rack's talker can hold a floor.
	longestTimeout = 30 * time.Second
	// Bounds on what one peer can make us remember.
	maxSuperframe = 1 << 10
	maxTalks      = 1 << 16
	maxNews       = 1 << 20
	maxLinks      = 1 << 8
	maxLogins     = 10000
)

// replica is a talk that a peer is hearing.
type replica struct {
	group   bridge.GroupID
	member  bridge.MemberOptions // for a member of the plan, only its name counts
	options bridge.TalkOptions
	info    bridge.CallInfo
	alias   bridge.Position
	copy    *bridge.Replica // nil while this rack has no such member, or has given the talk up
}

// handler is the node as a trunk.Handler.
type handler struct{ *Node }

func (h handler) peer(line *trunk.Peer) *peer {
	h.mu.Lock() // Configure may be about to publish it
	defer h.mu.Unlock()
	if p := h.site.Load().peers[line.Name]; p != nil && p.Peer == line {
		return p
	}
	return newPeer(line) // removed from the config; what it says goes nowhere
}

func (h handler) Connected(line *trunk.Peer, now time.Time) {
	p := h.peer(line)
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, m := range h.modules {
		if m.Rack == h.Self {
			p.Tell(m.message())
		}
	}
	for _, other := range h.site.Load().peers {
		if other.link.told != (LinkFault{}) {
			p.Tell(other.linkMessage())
		}
	}
	h.appendAllLogins(p)
	h.guests.tellAll(p)
	for _, g := range h.site.Load().order {
		if g.isHome.Load() {
			g.retell(now)
		}
		for _, l := range g.legs {
			if l.claimed != "" {
				p.Tell(l.claimMessage())
			}
			for _, module := range l.lacking {
				p.Tell(l.lackMessage(module, true))
			}
		}
		// It may become the home as soon as it has the rack message, which is before the next decision here.
		if audience, _, _ := g.findAudience(h.site.Load(), p); slices.Contains(audience, p) {
			for stream := range g.Streams {
				g.tell([]*peer{p}, stream)
			}
		}
	}
	p.Tell(h.rackMessage()) // last, since it makes the rest count
	h.Review()
}

func (h handler) Restarted(line *trunk.Peer, now time.Time) {
	p := h.peer(line)
	p.backlog.mu.Lock()
	h.playBacklog(h.site.Load(), p, now)
	p.endCopies(now)
	clear(p.talks)
	p.backlog.hasBeenSilent.Store(false)
	p.backlog.mu.Unlock()
	p.silence.Store(&span{})
	h.mu.Lock()
	defer h.mu.Unlock()
	clear(p.modules)
	clear(p.claims)
	clear(p.linkFaults)
	clear(p.guestsIn)
	h.agenda.addAll()
	clear(p.lacks)
	p.introduced, p.loginParts = false, nil
	h.Review()
}

func (h handler) Message(line *trunk.Peer, message []byte, lane trunk.Lane, now time.Time) {
	s := h.site.Load()
	p := s.peers[line.Name]
	if p == nil || p.Peer != line {
		p, s = h.peer(line), h.site.Load()
	}
	if len(message) == 0 {
		return
	}
	r := &reader{rest: message[1:]}
	switch k := kind(message[0]); k {
	case kindTalk, kindInfo, kindFrame, kindAlias, kindEnd:
		r.broken = lane&trunk.Voice == 0 || !h.takeOrHoldTalk(s, p, message, lane, now)
	case kindApart:
		h.takeApart(p, r, now)
	case kindFloor, kindCheckpoint, kindSent, kindRequest, kindRevoke, kindProceed, kindQueue, kindFollowed, kindCutOff, kindMissed:
		if g := s.groups[r.group()]; g != nil {
			g.take(p, k, r, now)
		}
	case kindRack, kindModule, kindClaim, kindDrain, kindLogins, kindSteer, kindLack, kindLink, kindFollow:
		h.takeState(p, k, r, now)
	case kindLetter:
		h.Host.Letter(p.Name, r.bytes(), now)
	}
	if r.broken {
		h.dropSenseless(now)
	}
}

func (n *Node) dropSenseless(now time.Time) {
	n.Monitor.Drop(link.Malformed, netip.AddrPort{}, "a message from another rack that makes no sense", now)
}

func (p *peer) takeTalk(s *site, k kind, r *reader, now time.Time) {
	id := r.talk()
	t := p.talks[id]
	switch {
	case k == kindTalk && t == nil && len(p.talks) < maxTalks:
		t = &replica{group: r.group(), member: bridge.MemberOptions{Name: r.text()}}
		t.options.Format, _ = codec.ParseFormat(r.text())
		t.options.Sender, t.options.Turn = r.number(), int64(r.number())
		r.flags(&t.options.Explicit, &t.member.Guest, &t.member.HalfDuplex, &t.member.MayAnnounce, &t.options.Roams)
		if g := s.groups[t.group]; g != nil && !t.member.Guest {
			t.member.Name = g.member(t.member.Name)
		}
		t.member.Priority = bridge.Priority(r.upTo(255))
		if r.hasMore() {
			t.options.Peer, t.options.Superframe = uint32(r.upTo(math.MaxUint32)), bridge.FrameNumber(r.upTo(maxSuperframe))
		}
		if !r.broken && t.options.Format != 0 {
			p.talks[id] = t
		}
	case t == nil:
	case k == kindInfo:
		t.options.Timeout = max(min(r.duration(), longestTimeout)+max(replicaMargin, time.Duration(p.delay.Load())), longestSilence)
		if t.info = r.info(); t.copy != nil {
			t.copy.Describe(t.info, t.options.Timeout, now)
		} else {
			t.open(s, id, p.origin(now), now)
		}
	case k == kindFrame:
		n, kind, data := r.frame(), bridge.FrameKind(r.upTo(uint64(bridge.Paused))), r.bytes()
		format, quality := t.options.Format, r.quality()
		if r.broken = r.broken || len(data) > format.FrameSize() || len(data) < format.FrameSize() && format != codec.Opus; r.broken {
			return
		}
		// The copy has timed out if the peer was stalled for long, and the rest of the talk is then a new call.
		if (t.copy == nil || !t.copy.PutWithQuality(n, data, kind, quality, now)) && t.open(s, id, p.origin(now), now) {
			t.copy.PutWithQuality(n, data, kind, quality, now)
		}
	case k == kindAlias:
		if t.alias = (bridge.Position{Talk: r.talk(), Frame: bridge.FrameNumber(r.number())}); t.copy != nil {
			t.copy.Alias(t.alias)
		}
	case k == kindEnd:
		if delete(p.talks, id); t.copy != nil {
			t.copy.End(bridge.EndReason(r.upTo(uint64(bridge.Steady))), now)
		}
	}
}

func (t *replica) open(s *site, id bridge.TalkID, origin bridge.Origin, now time.Time) bool {
	t.copy = nil
	var member *bridge.Member
	if g := s.groups[t.group]; g != nil && t.member.Guest {
		member = g.Visit(t.member)
	} else if g != nil {
		member = g.Members[t.member.Name]
	}
	if member != nil {
		t.copy = new(member.Replicate(id, origin, t.info, t.options, now))
		t.copy.Alias(t.alias)
	}
	return t.copy != nil
}

// take handles what the home of the group, or the rack that serves one of its legs, says.
func (g *group) take(from *peer, k kind, r *reader, now time.Time) {
	switch k {
	case kindFloor:
		g.takeFloor(from, r, now)
	case kindQueue:
		g.told.queue.Store(&toldQueue{from, int(r.upTo(maxTalks))})
	case kindFollowed:
		if g.node.guests.takeAnswer(from, g.ID) {
			g.Core.ExpectReplicas(time.Time{}, now)
		}
	case kindCutOff:
		g.nameGuests(from, r.talk())
	case kindMissed:
		if talk, name := r.talk(), r.text(); !r.broken {
			g.cutOffs.takeGuest(from, talk, name)
		}
	case kindRevoke:
		g.Core.Revoke(r.talk(), now)
	case kindProceed:
		g.Core.Proceed(r.talk(), now)
	case kindCheckpoint:
		var checkpoint rtp.Checkpoint
		name := r.bytes()
		if r.broken = r.broken || checkpoint.UnmarshalBinary(r.rest) != nil; !r.broken {
			g.follow(name, checkpoint, now)
		}
	case kindRequest:
		endpoint := g.stream(r.bytes())
		asker, err := netip.ParseAddrPort(r.text())
		if request := r.bytes(); err == nil && !r.broken && endpoint != nil {
			endpoint.Forwarded(request, asker, now)
		}
	default:
		name, delivered := r.bytes(), bridge.Position{Talk: r.talk(), Frame: r.frame()}
		whole := g.longLegs[string(name)]
		for _, l := range g.legs {
			if (l.Name == string(name) || l.Name == whole) && !r.broken {
				l.setDelivered(delivered)
				l.skip(delivered, now)
			}
		}
	}
}

func (g *group) member(name string) string { return g.node.whole(g.longMembers, name) }

func (g *group) stream(name []byte) *rtp.Endpoint {
	if endpoint := g.Streams[string(name)]; endpoint != nil {
		return endpoint
	}
	return g.Streams[g.longMembers[string(name)]]
}

func (n *Node) module(r *reader) string { return n.whole(n.site.Load().longModules, r.text()) }

func (n *Node) takeState(p *peer, k kind, r *reader, now time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	defer n.Review()
	switch k {
	case kindRack:
		r.flags(&p.ready, &p.draining, &p.hasLoginTable)
		if !p.ready {
			p.hasSteppedDown.Store(true)
		}
		if !p.introduced {
			p.introduced = true
			n.appendAllLogins(p)
		}
	case kindModule:
		name, news := n.module(r), moduleNews{ModuleReport: ModuleReport{State: ModuleState(r.upTo(uint64(Draining)))}}
		r.flags(&news.up, &news.isUnheard)
		if news.Peers, news.Reason = int(r.upTo(1<<20)), r.text(); len(p.modules) < maxNews {
			p.modules[name] = news
			n.agenda.addModule(name)
		}
	case kindClaim:
		key, module := n.wholeClaim(n.site.Load(), legKey{r.group(), r.text()}, r.text())
		if p.introduced { // until then its claims do not count, and then everything is looked at
			n.agenda.addLeg(key)
		}
		if module == "" {
			delete(p.claims, key)
		} else if len(p.claims) < maxNews {
			p.claims[key] = module
		}
	case kindFollow:
		n.takeFollow(p, r)
	case kindLink:
		p.takeLink(r)
	case kindSteer:
		n.takeSteering(r, now)
	case kindLack:
		n.takeLack(p, r)
	case kindDrain:
		var on bool
		module := n.module(r)
		if r.flags(&on); !r.broken {
			n.drain(module, on)
		}
	default:
		n.takeLogins(p, r)
	}
}
