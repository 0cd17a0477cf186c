package configs

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit"
)

const (
	maxUnits = 20000
	keyCure  = `"roipd key FILE" makes a secret, and prints its public key`
)

// SiteUnits is the keys of a site that concern units.
type SiteUnits struct {
	UnitKey      Secret        `yaml:"unit_key"`                                    // the site's secret for units, from "roipd key"
	Units        []Unit        `yaml:"units"`                                       // up to 20,000 vehicles and desks that may register
	UnheardUnits time.Duration `yaml:"unheard_units" default:"5m" range:"1s 8760h"` // how long a unit with no data path is shown as on fallback without being heard by radio
	ForgetUnits  time.Duration `yaml:"forget_units" default:"24h" range:"1s 8760h"` // how long a unit may be heard neither by data nor by radio before it counts as signed off
}

// RackUnits is the keys of a rack that concern units.
type RackUnits struct {
	UnitPort Port `yaml:"units"` // its UDP port for units, which are off without it
}

// Unit is a vehicle or a desk that may register.
type Unit struct {
	ID         bridge.RadioID   `yaml:"id" need:"yes" range:"1 16776415"`         // its radio ID
	Name       Name             `yaml:"name"`                                     // for commands, and its alias in calls; by default the ID. Its member is unit:NAME
	PublicKey  PublicKey        `yaml:"public_key" need:"yes"`                    // what "roipd key" printed on the unit
	Agency     Agency           `yaml:"agency"`                                   // as for an account
	TalkGroups []bridge.GroupID `yaml:"talkgroups" need:"yes" range:"1 16777215"` // those that it may join
	// May has the first four unless the file says otherwise.
	May      []string        `yaml:"may" oneof:"talk private text emergency announce"` // all but announce by default, which holds in its agency's own talk groups. With [] it only listens
	Priority bridge.Priority `yaml:"priority"`                                         // its rank on the floor
	CatchUp  bool            `yaml:"catch_up" default:"true"`                          // shorten a backlog toward it. With false it gets every frame as it is
	Disabled bool            `yaml:"disabled"`                                         // refuse it, and keep its texts
}

// PublicKey is the public form of a unit's or a site's secret.
type PublicKey unit.PublicKey

func (k *PublicKey) UnmarshalText(text []byte) error {
	if err := (*unit.PublicKey)(k).UnmarshalText(text); err != nil {
		return mistake{err.Error(), keyCure}
	}
	return nil
}

func (v *validator) checkKey(name string, secret *Secret) {
	if _, err := unit.ParseSecret(secret.Reveal()); err != nil {
		v.fail(name+": "+err.Error(), keyCure, secret)
	}
}

func (v *validator) checkUnits() {
	site, hasPort := v.site, false
	for i := range site.Racks {
		rack := &site.Racks[i]
		hasPort = hasPort || rack.UnitPort.IsSet()
		if v.claim(v.ports[i], rack.UnitPort.On(rack), &rack.UnitPort, "the port for units"); rack.UnitPort.IsSet() && site.UnitKey.Reveal() == "" {
			v.fail("units: a rack that takes units needs the site's unit_key", `add "unit_key: file:FILE" at the top; `+keyCure, &rack.UnitPort)
		}
	}
	if site.UnitKey.Reveal() != "" {
		v.checkKey("unit_key", &site.UnitKey)
	}
	if len(site.Units) > 0 && !hasPort {
		v.fail("units: no rack has a port for them", `add "units: 5600" to a rack`, &site.Units)
	}
	if !v.isFewEnough(len(site.Units), maxUnits, "units", &site.Units) {
		return
	}
	groups := map[bridge.GroupID]*TalkGroup{}
	for i := range site.TalkGroups {
		groups[site.TalkGroups[i].ID] = &site.TalkGroups[i]
	}
	// A name may be no other unit's ID either, since commands take both.
	names, keys := map[string]*Unit{}, map[PublicKey]*Unit{}
	for i := range site.Units {
		u := &site.Units[i]
		id := strconv.Itoa(int(u.ID))
		u.Name = cmp.Or(u.Name, Name(id))
		name := strings.ToLower(string(u.Name))
		if first := cmp.Or(names[id], names[name]); first != nil {
			v.fail(fmt.Sprintf("the unit on line %d has this id or name too", v.lines[first]), "give each its own", u)
		} else if first := keys[u.PublicKey]; first != nil {
			v.fail(fmt.Sprintf("public_key: the unit on line %d has it too", v.lines[first]), "give each its own; "+keyCure, &u.PublicKey, u)
		}
		names[id], names[name], keys[u.PublicKey] = u, u, u
		v.checkUnit(u, groups)
	}
}

func (v *validator) checkUnit(u *Unit, groups map[bridge.GroupID]*TalkGroup) {
	if v.checkAgency(&u.Agency, u); !v.isGiven(&u.May) {
		u.May = []string{"talk", "private", "text", "emergency"}
	}
	if !v.checkGroupList(&u.TalkGroups, maxTalkGroups) || u.Agency == "" || u.Disabled {
		return
	}
	for i, id := range u.TalkGroups {
		// Another agency's is as one that does not exist, since an account of one agency may be told this.
		if g := groups[id]; g == nil || !g.IsOpenTo(u.Agency) {
			v.fail(fmt.Sprintf("talkgroups: there is no talk group %d that is open to this unit's agency, %q", id, u.Agency),
				"check the id, and the talk group's agency and shared_with", &u.TalkGroups[i])
		}
	}
}

func (v *validator) checkGroupList(ids *[]bridge.GroupID, limit int) bool {
	if len(*ids) == 0 {
		v.fail("talkgroups: the list is empty", "name the ids of the unit's talk groups", ids)
	} else if len(slices.Compact(slices.Sorted(slices.Values(*ids)))) < len(*ids) {
		v.fail("talkgroups: one is listed twice", "list each once", ids)
	}
	return v.isFewEnough(len(*ids), limit, "talk groups of this unit", ids)
}
