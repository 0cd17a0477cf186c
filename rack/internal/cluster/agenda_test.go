package cluster_test

import (
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/internal/cluster"
)

// looks lists the talk groups whose legs a rack has looked at, in order.
type looks struct {
	mu     sync.Mutex
	groups []bridge.GroupID
}

func (l *looks) take() (groups []bridge.GroupID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	groups, l.groups = l.groups, nil
	return groups
}

type watchedPort struct {
	cluster.Port
	group bridge.GroupID
	looks *looks
}

func (p watchedPort) Serves(module string) bool {
	p.looks.mu.Lock()
	defer p.looks.mu.Unlock()
	if !slices.Contains(p.looks.groups, p.group) {
		p.looks.groups = append(p.looks.groups, p.group)
	}
	return p.Port.Serves(module)
}

func (r *rack) watchLegs() *looks {
	l, plan := &looks{}, r.plan
	plan.Groups = slices.Clone(plan.Groups)
	for i := range plan.Groups {
		g := &plan.Groups[i]
		g.Legs = slices.Clone(g.Legs)
		for j := range g.Legs {
			g.Legs[j].Port = watchedPort{g.Legs[j].Port, g.ID, l}
		}
	}
	r.node.Configure(plan, time.Now())
	l.take()
	return l
}

func TestAModulesNewsTouchesOnlyItsLegs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, 2, 10)
		both := []*looks{w.rack(0).watchLegs(), w.rack(1).watchLegs()}
		w.rack(0).node.ModuleChanged("out7-0", cluster.ModuleReport{State: cluster.Up, Peers: 9})
		time.Sleep(time.Second)
		if groups := slices.Concat(both[0].take(), both[1].take()); len(groups) > 0 {
			t.Errorf("a login had the racks look at %v", groups)
		}
		for _, step := range []struct {
			state   cluster.ModuleState
			serving string
		}{{cluster.Waiting, "out7-1"}, {cluster.Up, "out7-0"}} {
			w.rack(0).node.ModuleChanged("out7-0", cluster.ModuleReport{State: step.state})
			w.say(7, 1, 75, []int{0}) // it outlasts the hold-down, so the leg has to wait for an idle moment
			time.Sleep(time.Second)
			for i, l := range both {
				g, _ := w.rack(i).node.GroupStatus(7)
				if groups := l.take(); !slices.Equal(groups, []bridge.GroupID{7}) || g.Legs[1].Serving != step.serving {
					t.Errorf("rack %d has looked at %v, and has the leg on %q", i, groups, g.Legs[1].Serving)
				}
			}
		}
	})
}

func TestATakeoverStartsWithTheGroupsInACall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, 2, 10)
		l := w.rack(1).watchLegs()
		var talker sync.WaitGroup
		talker.Go(func() { w.say(7, 1, 100, []int{1}) })
		time.Sleep(time.Second / 2)
		if groups := l.take(); len(groups) > 0 {
			t.Errorf("a call had the rack look at %v", groups)
		}
		w.crash(0)
		talker.Wait()
		if groups := l.take(); len(groups) != 10 || groups[0] != 7 {
			t.Errorf("the order was %v", groups)
		}
	})
}
