package cluster

import (
	"maps"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/rtp"
)

// group is a talk group of one plan.
type group struct {
	Group
	node      *Node
	position  atomic.Int64 // in the config
	homes     []string
	hasRadio  map[string]bool // racks that have a module of one of its legs, and its followers
	legs      []*leg
	placement atomic.Pointer[placement]

	longMembers, longLegs longNames
	*groupState
}

// groupState outlives reloads.
type groupState struct {
	// audience is the racks that are sent its talks.
	audience atomic.Pointer[[]*peer]
	isHome   atomic.Bool
	homePeer atomic.Pointer[peer] // nil unless the home is another rack
	told     toldFloor
	// guestRacks are those of the audience that are in it only for their guests.
	guestRacks atomic.Pointer[[]*peer]
	// isFollowed means that this rack is sent its talks even if it has no guest in it.
	isFollowed atomic.Bool
	// These are for the mirror's next flush.
	hasNewGuests, mustRetell atomic.Bool

	cutOffs cutOffs

	// Node.mu guards these.
	home, standby string
	leading       map[*rtp.Endpoint]bool
	legStates     map[string]*legState
}

// buildGroup completes a group that has only its plan and its homes.
func (n *Node) buildGroup(g, old *group) {
	wanted := &g.Group
	g.node, g.hasRadio, g.groupState = n, map[string]bool{}, &groupState{}
	if old != nil && old.Core == wanted.Core {
		g.groupState = old.groupState
	} else {
		g.audience.Store(new([]*peer))
		g.guestRacks.Store(new([]*peer))
	}
	for _, rack := range wanted.Followers {
		g.hasRadio[rack] = true
	}
	leading, states := map[*rtp.Endpoint]bool{}, map[string]*legState{}
	for _, endpoint := range wanted.Streams {
		if leads, isKnown := g.leading[endpoint]; isKnown {
			leading[endpoint] = leads
		}
	}
	for _, wantedLeg := range wanted.Legs {
		if states[wantedLeg.Name] = g.legStates[wantedLeg.Name]; states[wantedLeg.Name] == nil {
			states[wantedLeg.Name] = &legState{}
		}
		l := &leg{Leg: wantedLeg, group: g, position: len(g.legs), legState: states[wantedLeg.Name]}
		g.legs = append(g.legs, l)
		isShared := false
		for _, name := range wantedLeg.allModules() {
			m := n.modules[name]
			m.legs[l] = true
			g.hasRadio[m.Rack], isShared = true, isShared || m.Rack != n.Self && slices.Contains(wantedLeg.Modules, name)
		}
		states[wantedLeg.Name].isShared.Store(isShared)
	}
	g.longMembers, g.longLegs = newLongNames(maps.Keys(wanted.Members)), newLongNames(maps.Keys(states))
	g.leading, g.legStates = leading, states
}

func (g *group) decideHome(s *site, views map[string]rackView, now time.Time) {
	n, before := g.node, g.home
	g.home, g.standby = "", ""
	for _, wanted := range [...]rackView{inService, draining} {
		for _, rack := range g.homes {
			if views[rack] != wanted {
				continue
			}
			if g.home == "" {
				g.home = rack
			} else if g.standby == "" && wanted == inService {
				g.standby = rack
			}
		}
	}
	isHome := g.home == n.Self
	if g.home != before && g.PatchedInto == 0 {
		if p := s.peers[before]; isHome && p != nil && views[before] == gone {
			n.Host.FailedOver(Failover{RackFailover, g.ID, before, n.Self, now.Sub(p.lastHeard()), ""})
		} else if isHome && p != nil && views[before] != inService {
			n.Host.FailedOver(Failover{RackFailover, g.ID, before, n.Self, 0, ""})
		}
	}
	g.isHome.Store(isHome)
	g.homePeer.Store(s.peers[g.home])
	newcomers := g.decideAudience(s)
	g.reviewTold(now)
	if isHome && before != n.Self {
		g.retell(now)
	}
	for name, endpoint := range g.Streams {
		if leads, isKnown := g.leading[endpoint]; !isKnown || leads != isHome {
			g.leading[endpoint] = isHome
			g.lead(name, isHome, now)
		} else if isHome {
			g.tell(newcomers, name)
		}
		g.double(name)
	}
}

func (g *group) lead(stream string, isHome bool, now time.Time) {
	endpoint, member := g.Streams[stream], g.Members[stream]
	if !isHome {
		if last, led := endpoint.Yield(g.forwarder(stream), now); led {
			message := checkpointMessage(nil, g.ID, stream, last)
			for _, p := range *g.audience.Load() {
				p.Append(message) // ahead of the frames that this rack leaves to the next home
			}
			g.node.broadcast(message)
		}
		member.Shadow(true, now)
		return
	}
	endpoint.Lead(&leadership{Node: g.node, id: g.ID, stream: stream, state: g.groupState}, now)
	member.Shadow(false, now)
	g.tell(*g.audience.Load(), stream)
}

// double has the standby send a redundant stream too.
func (g *group) double(stream string) {
	switch endpoint := g.Streams[stream]; {
	case !endpoint.IsRedundant():
	case g.standby == g.node.Self:
		endpoint.Double(doubling{&leadership{Node: g.node, id: g.ID, stream: stream, state: g.groupState}})
	default:
		endpoint.Double(nil)
	}
}

// follow takes another rack's checkpoint. The home gets one if that rack has led the stream too.
func (g *group) follow(stream []byte, checkpoint rtp.Checkpoint, now time.Time) {
	endpoint := g.stream(stream)
	if endpoint == nil {
		return
	}
	reached := checkpoint.Reached
	checkpoint.Reached = g.Core.Locate(reached)
	endpoint.Follow(checkpoint, now)
	if g.isHome.Load() {
		if member := g.Members[g.member(string(stream))]; member != nil {
			member.Skip(reached, now)
		}
	}
}

// Revoke takes the floor from a talk on every rack.
func (n *Node) Revoke(id bridge.GroupID, talk bridge.TalkID, now time.Time) {
	if g := n.site.Load().groups[id]; g != nil {
		n.broadcast(writer{}.start(kindRevoke).number(uint64(id)).number(uint64(talk)))
		n.flush()
		g.Core.Revoke(talk, now)
	}
}

// forwarder passes a stream's repair requests on to the home, for listeners that ask at a fixed address.
func (g *group) forwarder(stream string) func(request []byte, asker netip.AddrPort) {
	id, state := g.ID, g.groupState
	return func(request []byte, asker netip.AddrPort) {
		if p := state.homePeer.Load(); p != nil {
			p.send(writer{}.start(kindRequest).number(uint64(id)).text(stream).text(asker.String()).bytes(request))
		}
	}
}

// findAudience counts arrived, which may be nil, as connected. Besides the home and the standby, the audience has those
// that would be if every rack that may be alive were in service, so that a rack which comes back has the calls in progress.
func (g *group) findAudience(s *site, arrived *peer) (audience, guestRacks []*peer, isFollowed bool) {
	candidates := 0
	for _, rack := range g.homes {
		p := s.peers[rack]
		if p != nil && p != arrived && !p.connected.Load() {
			continue
		}
		candidates++
		follows := candidates <= 2 || rack == g.home || rack == g.standby || g.hasRadio[rack] || g.FollowedByAll
		switch {
		case rack == g.node.Self:
			isFollowed = follows
		case p == nil:
		case follows || g.MayHaveGuests && p.isOlder():
			audience = append(audience, p)
		case p.guestsIn[g.ID]:
			audience, guestRacks = append(audience, p), append(guestRacks, p)
		}
	}
	return audience, guestRacks, isFollowed
}

// decideAudience returns the racks that were not in it.
func (g *group) decideAudience(s *site) (newcomers []*peer) {
	audience, guestRacks, isFollowed := g.findAudience(s, nil)
	g.isFollowed.Store(isFollowed)
	for _, p := range audience {
		if !slices.Contains(*g.audience.Load(), p) {
			newcomers = append(newcomers, p)
		}
	}
	if !slices.Equal(audience, *g.audience.Load()) {
		g.audience.Store(new(audience))
	}
	if !slices.Equal(guestRacks, *g.guestRacks.Load()) {
		g.guestRacks.Store(new(guestRacks))
	}
	return newcomers
}

// tell sends a stream's checkpoint, if this rack leads it.
func (g *group) tell(peers []*peer, stream string) {
	if len(peers) == 0 {
		return
	}
	if checkpoint, leads := g.Streams[stream].Checkpoint(); leads {
		message := checkpointMessage(nil, g.ID, stream, checkpoint)
		for _, p := range peers {
			p.Tell(message)
		}
	}
}

func checkpointMessage(w writer, id bridge.GroupID, stream string, checkpoint rtp.Checkpoint) writer {
	w, _ = checkpoint.AppendBinary(w.start(kindCheckpoint).number(uint64(id)).text(stream)) // cannot fail
	return w
}

// leadership is the rtp.Leadership of one stream.
type leadership struct {
	*Node
	id     bridge.GroupID
	stream string
	state  *groupState
	buffer writer
}

func (l *leadership) Progress(checkpoint rtp.Checkpoint) {
	for _, p := range *l.state.audience.Load() {
		l.buffer = checkpointMessage(l.buffer, l.id, l.stream, checkpoint)
		p.Append(l.buffer)
	}
}

// doubling is the rtp.Leadership of a standby. Its checkpoints come from a timer, so no frame follows to flush them.
type doubling struct{ *leadership }

func (d doubling) Progress(checkpoint rtp.Checkpoint) {
	d.leadership.Progress(checkpoint)
	for _, p := range *d.state.audience.Load() {
		p.Flush()
	}
}
