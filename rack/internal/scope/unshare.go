package scope

import (
	"slices"
	"strings"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/edit"
)

// EvictGuests completes a change that closes talk groups to agencies which were their guests. It takes out those
// agencies' legs, which would go on hearing them, and their units, which would otherwise make the config invalid and so
// let a guest prevent the change. A unit that is left with no talk group is disabled instead.
func EvictGuests(before, after *edit.Value) *edit.Value {
	index := func(site *edit.Value) map[string]*edit.Value {
		groups := map[string]*edit.Value{}
		for _, g := range site.Get("talkgroups").Items() {
			groups[Identity("talkgroups", g)] = g
		}
		return groups
	}
	old, next, modules := index(before), index(after), moduleAgencies(after)
	isEvicted := func(guest configs.Agency, id string) bool {
		was := old[id]
		return was != nil && was.Get("agency").String() != string(guest) && isOpen(guest, was) && !isOpen(guest, next[id])
	}
	after = mapEntries(after, "talkgroups", func(g *edit.Value) *edit.Value {
		legs := slices.DeleteFunc(g.Get("radio").Items(), func(leg *edit.Value) bool {
			return slices.ContainsFunc(leg.Get("modules").Items(), func(m *edit.Value) bool { return isEvicted(modules[m.String()], Identity("talkgroups", g)) })
		})
		if len(legs) == len(g.Get("radio").Items()) {
			return g
		}
		return g.With("radio", edit.List(legs...))
	})
	return mapEntries(after, "units", func(unit *edit.Value) *edit.Value {
		listed := unit.Get("talkgroups").Items()
		kept := slices.DeleteFunc(slices.Clone(listed), func(id *edit.Value) bool {
			return isEvicted(configs.Agency(unit.Get("agency").String()), strings.TrimLeft(id.String(), "0"))
		})
		switch len(kept) {
		case len(listed):
			return unit
		case 0:
			return unit.With("disabled", edit.Text("true"))
		}
		return unit.With("talkgroups", edit.List(kept...))
	})
}

func mapEntries(site *edit.Value, list string, change func(*edit.Value) *edit.Value) *edit.Value {
	entries := site.Get(list).Items()
	for i, entry := range entries {
		entries[i] = change(entry)
	}
	if slices.Equal(entries, site.Get(list).Items()) {
		return site
	}
	return site.With(list, edit.List(entries...))
}
