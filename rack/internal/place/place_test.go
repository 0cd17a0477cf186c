package place

import (
	"math"
	"slices"
	"testing"

	"github.com/roipd/roipd/bridge"
)

func numbered(count, step int) (groups []Group) {
	for i := range count {
		groups = append(groups, Group{ID: bridge.GroupID(1 + i*step)})
	}
	return groups
}

func TestHomesAreEvenBeforeAndAfterADeath(t *testing.T) {
	racks := []string{"north", "south", "east", "west", "mid"}
	for _, step := range []int{1, 10, 4096} {
		orders := Homes(numbered(1000, step), racks)
		for _, dead := range append([]string{""}, racks...) {
			homes := map[string]int{}
			for _, order := range orders {
				homes[order[slices.IndexFunc(order, func(rack string) bool { return rack != dead })]]++
			}
			for rack, count := range homes {
				if math.Abs(float64(count*len(homes))/1000-1) > 0.15 {
					t.Errorf("IDs %d apart, %q dead: %s has %d", step, dead, rack, count)
				}
			}
		}
	}
}

func TestANewRackMovesLittleMoreThanItsShare(t *testing.T) {
	groups := numbered(1000, 1)
	before, after := Homes(groups, []string{"a", "b", "c", "d"}), Homes(groups, []string{"e", "d", "c", "b", "a"})
	moved := 0
	for id := range before {
		if before[id][0] != after[id][0] {
			moved++
		}
	}
	if moved > 250 {
		t.Errorf("%d groups moved for a share of 200", moved)
	}
}

func TestPreferredRacksComeFirstAndAllOthersAfter(t *testing.T) {
	if order := Homes([]Group{{ID: 1, Preferred: []string{"c", "a"}}}, []string{"a", "b", "c"})[1]; !slices.Equal(order, []string{"c", "a", "b"}) {
		t.Errorf("got %v", order)
	}
}

func TestLegs(t *testing.T) {
	up := func() *Module { return &Module{Up: true, Settled: true, Capacity: 1} }
	down, fresh, draining, spare := &Module{}, &Module{Up: true}, &Module{Up: true, Draining: true}, up()
	of := func(modules ...*Module) []*Module { return modules }
	for name, c := range map[string]struct {
		legs []Leg
		want []int
	}{
		"the first usable":             {[]Leg{{Modules: of(down, fresh, up()), Current: None}}, []int{1}},
		"a failure in mid-call":        {[]Leg{{Modules: of(down, up()), Busy: true}}, []int{1}},
		"no return in the hold-down":   {[]Leg{{Modules: of(fresh, up()), Current: 1}}, []int{1}},
		"no return in a call":          {[]Leg{{Modules: of(up(), up()), Current: 1, Busy: true}}, []int{1}},
		"a return when idle":           {[]Leg{{Modules: of(up(), up()), Current: 1}}, []int{0}},
		"a drain in mid-call":          {[]Leg{{Modules: of(draining, fresh), Busy: true}}, []int{1}},
		"a drain finishes a lone call": {[]Leg{{Modules: of(draining, down), Busy: true}}, []int{0}},
		"and then lets go":             {[]Leg{{Modules: of(draining, down)}}, []int{None}},
		"steered when idle":            {[]Leg{{Modules: of(up(), spare), Steered: spare}}, []int{1}},
		"not steered in a call":        {[]Leg{{Modules: of(up(), spare), Steered: spare, Busy: true}}, []int{0}},
		"no return while steered":      {[]Leg{{Modules: of(up(), spare), Steered: spare, Current: 1}}, []int{1}},
		"not steered to the unfit":     {[]Leg{{Modules: of(up(), fresh), Steered: fresh}, {Modules: of(up(), draining), Steered: draining}}, []int{0, 0}},
		"an equal keeps the spare": {
			[]Leg{{Modules: of(down, spare), Current: None}, {Modules: of(down, spare), Current: 1}}, []int{None, 1},
		},
		"a higher priority takes it": {
			[]Leg{{Modules: of(down, spare), Current: 1, Busy: true}, {Modules: of(down, spare), Priority: 1}}, []int{None, 1},
		},
	} {
		if got := Legs(c.legs); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
