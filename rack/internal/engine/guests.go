package engine

import (
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/refusal"
)

const maxGuests = 50000

var errTooManyGuests = refusal.New(http.StatusServiceUnavailable, "the rack has %d SIP calls, units and consoles in its talk groups already", maxGuests)

// A Guest is a member that comes and goes, on one rack: a SIP call, a unit or a console. Guests of one name are one
// party, on whichever racks: they do not hear each other, and what both say at once is one call.
type Guest struct {
	TalkGroup bridge.GroupID
	Agency    configs.Agency
	// Options.Name is as in "sip:desk". It has neither @ nor ~.
	Options bridge.MemberOptions
	// Joined is given the guest's member before Admit returns, a new one when a patch moves it, and nil when the
	// talk group is gone or closed to its agency. The old member has left by then. It must not admit a guest or have
	// one leave, and neither may be done under a lock that it takes.
	Joined func(member *bridge.Member)
}

// guest is a Guest in the running group that it is in now.
type guest struct {
	Guest
	in     *bridge.Group
	runsIn bridge.GroupID
	name   string
	member *bridge.Member
}

type guests struct {
	node *cluster.Node
	// plan is for other racks' guests, which may come before follow is called.
	plan atomic.Pointer[plan.Plan]

	mu      sync.Mutex
	running *running
	present map[*guest]bool
	// shown has a copy of each guest, for readers. They do not take mu, which the units' hub needs while it has its own.
	shown sync.Map
}

// Admit returns what takes the guest out again, which may be called twice. The talk group must be open to it.
func (e *Engine) Admit(asked Guest) (leave func(), err error) {
	gs, g := &e.guests, &guest{Guest: asked}
	gs.mu.Lock()
	defer gs.mu.Unlock()
	switch {
	case gs.groupOf(g) == nil:
		return nil, refusal.UnknownGroup(g.TalkGroup)
	case len(gs.present) >= maxGuests:
		return nil, errTooManyGuests
	}
	g.Options.Guest, g.Options.Leg = true, g.Options.Name
	gs.present[g] = true
	gs.place(g)
	return func() {
		gs.mu.Lock()
		defer gs.mu.Unlock()
		if gs.present[g] {
			gs.remove(g)
		}
	}, nil
}

// groupOf returns nil if the talk group is gone, or closed to the guest.
func (gs *guests) groupOf(g *guest) *plan.Group {
	if own := gs.running.plan.Groups[g.TalkGroup]; own != nil && own.Config.IsOpenTo(g.Agency) {
		return own
	}
	return nil
}

func (gs *guests) remove(g *guest) {
	delete(gs.present, g)
	gs.shown.Delete(g)
	gs.node.GuestLeft(g.runsIn)
	g.member.Leave(time.Now())
}

func (gs *guests) place(g *guest) {
	own := gs.groupOf(g)
	if own == nil {
		gs.remove(g)
		g.Joined(nil)
		return
	}
	options, in := gs.running.plan.Addressed(own.AsPatched(g.Options), own.RunsIn()), gs.running.groups[own.RunsIn()].core
	if g.in == in && g.name == options.Name {
		g.member.Configure(options)
		return
	}
	gs.node.GuestJoined(own.RunsIn(), time.Now())
	if g.member != nil {
		g.member.Leave(time.Now())
		gs.node.GuestLeft(g.runsIn)
	}
	g.runsIn = own.RunsIn()
	g.in, g.name, g.member = in, options.Name, in.Join(options)
	gs.shown.Store(g, new(*g))
	g.Joined(g.member)
}

// follow moves the guests after a change of the config or the patches.
func (gs *guests) follow(r *running) {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	old := gs.running
	gs.running = r
	for g := range gs.present {
		if own := gs.groupOf(g); own == nil || r.groups[own.ID] != old.groups[own.ID] || r.groups[own.RunsIn()] != old.groups[own.RunsIn()] {
			gs.place(g)
		}
	}
}

// visitors returns what stands in for other racks' guests in a running group.
func (gs *guests) visitors(id bridge.GroupID, in *bridge.Group) func(bridge.MemberOptions) *bridge.Member {
	return func(options bridge.MemberOptions) *bridge.Member {
		p := gs.plan.Load()
		if _, own := plan.OwnGroup(options.Name, 0); p.Groups[own] != nil {
			options.GroupRadios = p.Groups[own].Settings.Radios
		}
		options.Leg = options.Name
		return in.Visitor(p.Addressed(options, id))
	}
}

// of returns a talk group's guests, by their names where it runs.
func (gs *guests) of(id bridge.GroupID) map[string]*bridge.Member {
	members := map[string]*bridge.Member{}
	for _, shown := range gs.shown.Range {
		if g, _ := shown.(*guest); g.TalkGroup == id {
			members[g.name] = g.member
		}
	}
	return members
}
