package rack

import (
	"net/http"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
)

const maxGuests = 50000

var errTooManyGuests = refuse(http.StatusServiceUnavailable, "the rack has %d SIP calls, units and consoles in its talk groups already", maxGuests)

// A guest is a member that comes and goes, on one rack: a SIP call, a unit or a console. Guests of one name are one
// party, on whichever racks: they do not hear each other, and what both say at once is one call.
type guest struct {
	talkGroup bridge.GroupID
	agency    configs.Agency
	// options.Name is as in "sip:desk". It has neither @ nor ~.
	options bridge.MemberOptions
	// seated is given the guest's member before admit returns, a new one when a patch moves it, and nil when the
	// talk group is gone or closed to its agency. The old member has left by then. It must not call admit or leave,
	// and those must not be called under a lock that it takes.
	seated func(member *bridge.Member)

	in     *group
	as     string
	member *bridge.Member
}

type guests struct {
	mu     sync.Mutex
	seats  map[bridge.GroupID]seat
	seated map[*guest]bool
}

// seat is where a talk group's guests go.
type seat struct {
	config *configs.TalkGroup
	plan   *groupPlan
	in     *group
}

// admit returns what takes the guest out again, which may be called twice. The talk group must be open to it.
func (gs *guests) admit(g *guest) (leave func(), err error) {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	if s, ok := gs.seats[g.talkGroup]; !ok || !s.config.IsOpenTo(g.agency) {
		return nil, unknownGroup(g.talkGroup)
	} else if len(gs.seated) >= maxGuests {
		return nil, errTooManyGuests
	}
	g.options.Guest, g.options.Leg = true, g.options.Name
	gs.seated[g] = true
	gs.place(g)
	return func() {
		gs.mu.Lock()
		defer gs.mu.Unlock()
		if gs.seated[g] {
			delete(gs.seated, g)
			g.member.Leave(time.Now())
		}
	}, nil
}

func (gs *guests) place(g *guest) {
	s, ok := gs.seats[g.talkGroup]
	if !ok || !s.config.IsOpenTo(g.agency) {
		delete(gs.seated, g)
		g.member.Leave(time.Now())
		g.seated(nil)
		return
	}
	options := s.plan.asGuest(g.options)
	if g.in == s.in && g.as == options.Name {
		g.member.Configure(options)
		return
	}
	if g.member != nil {
		g.member.Leave(time.Now())
	}
	g.in, g.as, g.member = s.in, options.Name, s.in.Join(options)
	g.seated(g.member)
}

// reseat follows a change of the config or the patches.
func (gs *guests) reseat(next *plan, groups map[bridge.GroupID]*group) {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	if gs.seats = make(map[bridge.GroupID]seat, len(next.order)); gs.seated == nil {
		gs.seated = map[*guest]bool{}
	}
	for i, wanted := range next.order {
		gs.seats[wanted.ID] = seat{&next.site.TalkGroups[i], wanted, groups[wanted.runsIn()]}
	}
	for g := range gs.seated {
		gs.place(g)
	}
}

// visitors returns what stands in for other racks' guests in a running group.
func visitors(p *plan, in *bridge.Group) func(bridge.MemberOptions) *bridge.Member {
	return func(options bridge.MemberOptions) *bridge.Member {
		if _, id := ownGroup(options.Name, 0); p.groups[id] != nil {
			options.GroupRadios = p.groups[id].settings.Radios
		}
		options.Leg = options.Name
		return in.Visitor(options)
	}
}

// of returns a talk group's guests, by their names where it runs.
func (gs *guests) of(id bridge.GroupID) map[string]*bridge.Member {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	members := map[string]*bridge.Member{}
	for g := range gs.seated {
		if g.talkGroup == id {
			members[g.as] = g.member
		}
	}
	return members
}
