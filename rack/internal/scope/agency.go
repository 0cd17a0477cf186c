// Package scope decides how much of the config an account is shown, and how much it may change.
package scope

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/edit"
)

// Lists are those whose entries can be changed one by one.
var Lists = []string{"talkgroups", "modules", "units", "accounts"}

// agencyLists have entries that belong to an agency.
var agencyLists = []string{"talkgroups", "units", "accounts"}

// ownKeys are those of a talk group that reach nothing of the site's: no module, port, rack or other talk group.
var ownKeys = []string{"id", "name", "agency", "shared_with", "floor", "history", "loop_guard", "repair", "radios", "record"}

// Identity is what tells an entry from the others of its list.
func Identity(list string, entry *edit.Value) string {
	if id := entry.Get("id"); id != nil && list != "modules" {
		return strings.TrimLeft(id.String(), "0")
	}
	return entry.Get("name").String()
}

func isOpen(agency configs.Agency, entry *edit.Value) bool {
	g := configs.TalkGroup{Agency: configs.Agency(entry.Get("agency").String())}
	for _, other := range entry.Get("shared_with").Items() {
		g.SharedWith = append(g.SharedWith, configs.Agency(other.String()))
	}
	return g.IsOpenTo(agency)
}

// Visible returns the part of a site that is open to an agency.
func Visible(agency configs.Agency, site *edit.Value) *edit.Value {
	if agency == configs.AllAgencies {
		return site
	}
	visible := edit.Map()
	for _, list := range agencyLists {
		visible = visible.With(list, edit.List(slices.DeleteFunc(site.Get(list).Items(), func(entry *edit.Value) bool { return !isOpen(agency, entry) })...))
	}
	return visible
}

// Check says why an agency may not make a change.
func Check(agency configs.Agency, before, after *edit.Value) error {
	if agency == configs.AllAgencies {
		return nil
	}
	for _, key := range slices.Concat(before.Keys(), after.Keys()) {
		if !slices.Contains(agencyLists, key) && !before.Get(key).Equal(after.Get(key)) {
			return siteOnly(key)
		}
	}
	for _, list := range agencyLists {
		old := map[string]*edit.Value{}
		for _, entry := range before.Get(list).Items() {
			old[Identity(list, entry)] = entry
		}
		removed := maps.Clone(old)
		for _, entry := range after.Get(list).Items() {
			id := Identity(list, entry)
			if err := checkEntry(agency, list, old[id], entry); err != nil {
				return err
			}
			delete(removed, id)
		}
		for _, entry := range removed {
			if err := checkEntry(agency, list, entry, nil); err != nil {
				return err
			}
		}
	}
	return nil
}

func siteOnly(key string) error {
	return fmt.Errorf("%.40s: it concerns the whole site, and needs an account of the agency %q", key, configs.AllAgencies)
}

func checkEntry(agency configs.Agency, list string, before, after *edit.Value) error {
	isOwn := func(entry *edit.Value) bool { return entry == nil || entry.Get("agency").String() == string(agency) }
	if before.Equal(after) {
		return nil
	}
	// One that is shared with it may change what it says and how, but not whose it is.
	isGuest := list == "talkgroups" && before != nil && after != nil && isOpen(agency, before) &&
		before.Get("agency").Equal(after.Get("agency")) && before.Get("shared_with").Equal(after.Get("shared_with"))
	if !isGuest && (!isOwn(before) || !isOwn(after)) {
		return fmt.Errorf("agency: only entries of %q can be added, removed or given away with this account", agency)
	}
	for _, key := range slices.Concat(before.Keys(), after.Keys()) {
		switch value := after.Get(key); {
		case value.Equal(before.Get(key)):
		case list == "talkgroups" && !slices.Contains(ownKeys, key):
			return siteOnly(key)
		case isReference(value.String()) && key != "name":
			return siteOnly(key + " from a file or the environment")
		}
	}
	return nil
}
