// Package scope decides how much of the config an account is shown, and how much it may change.
package scope

import (
	"errors"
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
var ownKeys = []string{"id", "name", "agency", "shared_with", "floor", "history", "loop_guard", "repair", "radios", "record", "parrot"}

// siteLegKeys are those of a leg that reach other talk groups or modules, or override everybody in its own.
var siteLegKeys = []string{"scan", "scan_hang", "may_announce", "confirm"}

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
	e := editor{agency, moduleAgencies(before)}
	for _, list := range agencyLists {
		old := map[string]*edit.Value{}
		for _, entry := range before.Get(list).Items() {
			old[Identity(list, entry)] = entry
		}
		removed := maps.Clone(old)
		for _, entry := range after.Get(list).Items() {
			id := Identity(list, entry)
			if err := e.checkEntry(list, old[id], entry); err != nil {
				return err
			}
			delete(removed, id)
		}
		for _, entry := range removed {
			if err := e.checkEntry(list, entry, nil); err != nil {
				return err
			}
		}
	}
	return nil
}

func siteOnly(key string) error {
	return fmt.Errorf("%.80s: it concerns the whole site, and needs an account of the agency %q", key, configs.AllAgencies)
}

// An editor is an admin of one agency.
type editor struct {
	agency  configs.Agency
	modules map[string]configs.Agency
}

func moduleAgencies(site *edit.Value) map[string]configs.Agency {
	modules := map[string]configs.Agency{}
	for _, rack := range site.Get("racks").Items() {
		for _, m := range rack.Get("modules").Items() {
			modules[m.Get("name").String()] = configs.Agency(m.Get("agency").String())
		}
	}
	return modules
}

func (e editor) checkEntry(list string, before, after *edit.Value) error {
	if before.Equal(after) {
		return nil
	}
	isOwn := func(entry *edit.Value) bool { return entry == nil || entry.Get("agency").String() == string(e.agency) }
	isGuest := list == "talkgroups" && !isOwn(before) && after != nil && isOpen(e.agency, before)
	if !isOwn(before) && !isOpen(e.agency, before) && after != nil {
		return errors.New("this id or name is taken; choose another")
	}
	if !isGuest && (!isOwn(before) || !isOwn(after)) {
		return fmt.Errorf("agency: only entries of %q can be added, removed or given away with this account", e.agency)
	}
	for _, key := range slices.Concat(before.Keys(), after.Keys()) {
		switch value := after.Get(key); {
		case value.Equal(before.Get(key)):
		case list == "talkgroups" && key == "radio":
			if err := e.checkLegs(before.Get(key).Items(), value.Items(), isGuest); err != nil {
				return err
			}
		case isGuest:
			return fmt.Errorf("%.40s: the talk group is only shared with %q, which may change no more than its own legs", key, e.agency)
		case list == "talkgroups" && !slices.Contains(ownKeys, key):
			return siteOnly(key)
		case isReference(value.String()) && key != "name":
			return siteOnly(key + " from a file or the environment")
		}
	}
	return nil
}

// checkLegs lets an agency add and remove legs on its own modules. A talk group's owner may remove its guests' too.
func (e editor) checkLegs(before, after []*edit.Value, isGuest bool) error {
	isOn := func(leg *edit.Value, isAllowed func(configs.Agency) bool) bool {
		return !slices.ContainsFunc(leg.Get("modules").Items(), func(name *edit.Value) bool { return !isAllowed(e.modules[name.String()]) })
	}
	isOwn := func(owner configs.Agency) bool { return owner == e.agency }
	isRemovable := func(owner configs.Agency) bool {
		return isOwn(owner) || !isGuest && owner != "" && owner != configs.AllAgencies
	}
	notOwn := fmt.Errorf("radio: this account may change only legs on modules whose agency is %q", e.agency)
	for _, leg := range after {
		if kept := slices.IndexFunc(before, leg.Equal); kept >= 0 {
			before = slices.Delete(before, kept, kept+1)
			continue
		}
		if !isOn(leg, isOwn) {
			return notOwn
		}
		if i := slices.IndexFunc(siteLegKeys, func(key string) bool { return leg.Get(key) != nil }); i >= 0 {
			return siteOnly(siteLegKeys[i])
		}
	}
	if slices.ContainsFunc(before, func(removed *edit.Value) bool { return !isOn(removed, isRemovable) }) {
		return notOwn
	}
	return nil
}
