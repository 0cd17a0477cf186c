package testcall

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/refusal"
)

// A target is a leg's way through one module.
type target struct{ member, module, rack string }

// findTarget picks the leg and the module that a request means.
func findTarget(p *plan.Plan, status cluster.Status, id bridge.GroupID, asked api.TestCall) (target, error) {
	g := slices.IndexFunc(status.Groups, func(g cluster.GroupStatus) bool { return g.ID == id })
	if g < 0 || p.Groups[id] == nil {
		return target{}, refusal.UnknownGroup(id)
	}
	legs := legsOf(p, id)
	i, err := chooseLeg(legs, id, asked)
	if err != nil {
		return target{}, err
	}
	module := asked.Module
	if served := status.Groups[g].Legs; module == "" && i < len(served) {
		module = served[i].Serving
	}
	j := slices.IndexFunc(legs[i], func(t target) bool { return t.module == module })
	if j < 0 {
		return target{}, refusal.New(http.StatusConflict, "no module serves the leg %s; roipd status says why", legs[i][0].member)
	}
	for _, m := range status.Modules {
		if m.Name == module && (m.State == cluster.Down || m.State == cluster.Waiting) {
			return target{}, refusal.New(http.StatusConflict, "module %s is %s: %s", module, m.State, cmp.Or(m.Reason, "it has no link"))
		}
	}
	return legs[i][j], nil
}

// legsOf gives a talk group's own legs in the order of the config, wherever it is patched.
func legsOf(p *plan.Plan, id bridge.GroupID) (legs [][]target) {
	in, last := p.Groups[id].RunsIn(), ""
	for _, path := range p.Groups[in].Paths {
		member, own := plan.OwnGroup(path.Member.Name, in)
		if own != id || path.Member.Leg == "" || path.Member.Vote.ReceiveOnly { // those never transmit
			continue
		}
		if path.Leg != last {
			legs, last = append(legs, nil), path.Leg
		}
		legs[len(legs)-1] = append(legs[len(legs)-1], target{member, string(path.Module), string(path.Rack)})
	}
	return legs
}

func chooseLeg(legs [][]target, id bridge.GroupID, asked api.TestCall) (int, error) {
	var fitting []int
	var names []string
	for i, leg := range legs {
		names = append(names, leg[0].member)
		isNamed := asked.Leg == "" || slices.ContainsFunc(leg, func(t target) bool { return t.member == asked.Leg || t.module == asked.Leg })
		if isNamed && (asked.Module == "" || slices.ContainsFunc(leg, func(t target) bool { return t.module == asked.Module })) {
			fitting = append(fitting, i)
		}
	}
	switch {
	case len(legs) == 0:
		return 0, refusal.New(http.StatusNotFound, "talk group %d has no leg", id)
	case len(fitting) == 0:
		return 0, refusal.New(http.StatusNotFound, "talk group %d has no such leg, or module that transmits; its legs are: %s", id, strings.Join(names, ", "))
	case len(fitting) > 1:
		return 0, refusal.New(http.StatusBadRequest, "name one leg of talk group %d: %s", id, strings.Join(names, ", "))
	}
	return fitting[0], nil
}
