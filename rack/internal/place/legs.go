package place

import (
	"cmp"
	"slices"

	"github.com/roipd/roipd/bridge"
)

// None stands for no module.
const None = -1

// Module is what is known of a module.
type Module struct {
	// Up means that its rack is there and its link is up.
	Up       bool
	Draining bool
	// Unheard means that its last transmission was not heard off the air. It serves only for want of another.
	Unheard bool
	// Settled means that it has been up for the hold-down time.
	Settled bool
	// Capacity is the number of legs that it can serve, or zero for any number.
	Capacity int
}

// Leg is a leg that has a choice of modules, or must share one.
type Leg struct {
	Modules  []*Module // in order of preference
	Priority bridge.Priority
	// Current is the index of the module that serves it now, or None.
	Current int
	// Busy means that its talk group is in a call.
	Busy bool
	// Steered, unless nil, is the one of its modules that comes first for the time being.
	Steered *Module
}

// IsSteered reports whether the leg is steered to a module that is fit for it.
func (l *Leg) IsSteered() bool {
	return l.Steered != nil && l.Steered.Up && l.Steered.Settled && !l.Steered.Draining && !l.Steered.Unheard
}

// Legs returns the index of the module that should serve each leg, or None.
func Legs(legs []Leg) []int {
	order := indexes(len(legs))
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(legs[b].Priority, legs[a].Priority) })
	chosen, load := make([]int, len(legs)), loads{}
	for len(order) > 0 {
		end := 1
		for end < len(order) && legs[order[end]].Priority == legs[order[0]].Priority {
			end++
		}
		// Among equals, a leg keeps what it has.
		for _, i := range order[:end] {
			if chosen[i] = None; legs[i].Current != None && load.hasRoom(legs[i].Modules[legs[i].Current]) {
				chosen[i] = legs[i].Current
				load[legs[i].Modules[chosen[i]]]++
			}
		}
		for _, i := range order[:end] {
			chosen[i] = load.move(&legs[i], chosen[i])
		}
		order = order[end:]
	}
	return chosen
}

func indexes(count int) []int {
	all := make([]int, count)
	for i := range all {
		all[i] = i
	}
	return all
}

type loads map[*Module]int

func (l loads) hasRoom(m *Module) bool { return m.Up && (m.Capacity == 0 || l[m] < m.Capacity) }

// move returns where a leg goes from the module that it holds, if any.
func (l loads) move(leg *Leg, held int) int {
	mustMove := held == None || leg.Modules[held].Draining || leg.Modules[held].Unheard
	to := None
	order := indexes(len(leg.Modules))
	if leg.IsSteered() {
		order = slices.Insert(order, 0, slices.Index(leg.Modules, leg.Steered))
	}
	for _, i := range order {
		m := leg.Modules[i]
		if i == held && !mustMove {
			return held
		}
		if l.hasRoom(m) && !m.Draining && !m.Unheard && (mustMove || m.Settled && !leg.Busy) {
			to = i
			break
		}
	}
	if to == None && held != None && !leg.Modules[held].Draining {
		return held
	} else if to == None {
		to = slices.IndexFunc(leg.Modules, func(m *Module) bool { return l.hasRoom(m) && !m.Draining })
	}
	if to == None && leg.Busy {
		return held // with nowhere to go, a draining module finishes the call
	}
	if held != None {
		l[leg.Modules[held]]--
	}
	if to != None {
		l[leg.Modules[to]]++
	}
	return to
}
