package scope

import (
	"fmt"
	"slices"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/agency"
)

// A grant is what an entry of the config lets somebody talk as.
type grant struct {
	radio    bridge.RadioID
	priority bridge.Priority
}

// grantsOf lists those that an agency's admin can change, by their holders.
func grantsOf(owner configs.Agency, site *configs.Site) map[string]grant {
	grants, isOwnModule := map[string]grant{}, map[configs.Name]bool{}
	for _, a := range site.Accounts {
		if a.Agency == owner {
			grants[fmt.Sprint("account ", a.Name)] = grant{a.RadioID, a.Priority}
		}
	}
	for _, u := range site.Units {
		if u.Agency == owner {
			grants[fmt.Sprint("unit ", u.ID)] = grant{u.ID, u.Priority}
		}
	}
	for i := range site.Racks {
		for _, m := range site.Racks[i].Modules {
			isOwnModule[m.Name] = m.Agency == owner
		}
	}
	for i := range site.TalkGroups {
		g := &site.TalkGroups[i]
		for _, leg := range g.Legs {
			if isOwnModule[leg.Modules[0]] {
				holder := fmt.Sprintf("the leg of talk group %d on %s, tg %d, slot %d", g.ID, leg.Modules[0], leg.TG, leg.Slot)
				grants[holder] = grant{leg.DefaultSource, leg.Priority}
			}
		}
		for _, p := range g.Floor.Priorities {
			for _, radios := range p.Radios {
				if holder := fmt.Sprintf("radios %d-%d in talk group %d", radios.First, radios.Last, g.ID); g.Agency == owner {
					grants[holder] = grant{priority: max(p.Priority, grants[holder].priority)}
				}
			}
		}
	}
	return grants
}

// CheckGrants says why an admin may not give out the radio IDs and priorities that a change does. What an entry had
// before, it may keep.
func CheckGrants(admin *configs.Account, before, after *configs.Site) error {
	if admin.Agency == configs.AllAgencies {
		return nil
	}
	walls, old := agency.New(before), grantsOf(admin.Agency, before)
	ceiling := walls.Rules(admin.Agency).Ceiling(admin.Priority)
	for holder, g := range grantsOf(admin.Agency, after) {
		if g.priority > max(ceiling, old[holder].priority) {
			return fmt.Errorf("priority: %s cannot have %d, since this account may give at most %d", holder, g.priority, ceiling)
		}
		if g.radio == old[holder].radio || g.radio == 0 {
			continue
		}
		if why := whyNot(g.radio, admin.Agency, ceiling, walls, before); why != "" {
			return fmt.Errorf("%s cannot have the radio ID %d: %s", holder, g.radio, why)
		}
	}
	return nil
}

func whyNot(id bridge.RadioID, owner configs.Agency, ceiling bridge.Priority, walls *agency.Walls, site *configs.Site) string {
	owners := walls.RadioOwners(id)
	has := func(r configs.RadioRange) bool { return r.First <= id && id <= r.Last }
	switch ranges := walls.Rules(owner).Radios; {
	case id == agency.NobodysRadio && len(owners) == 0, slices.ContainsFunc(ranges, has):
		return ""
	case len(ranges) > 0:
		return "it is outside the ranges that the site has given this agency"
	case slices.ContainsFunc(owners, func(other configs.Agency) bool { return other != owner }):
		return "it is another agency's"
	}
	for i := range site.TalkGroups {
		g := &site.TalkGroups[i]
		outranks := func(p configs.RadioPriority) bool { return p.Priority > ceiling && slices.ContainsFunc(p.Radios, has) }
		if g.Agency != owner && g.IsOpenTo(owner) && slices.ContainsFunc(g.Floor.Priorities, outranks) {
			return fmt.Sprintf("talk group %d gives that ID a priority above %d", g.ID, ceiling)
		}
	}
	return ""
}

// CheckAdminRemains refuses a change after which nobody of the admin's own agency could log in to make another.
func CheckAdminRemains(admin *configs.Account, after *configs.Site) error {
	if slices.ContainsFunc(after.Accounts, func(a configs.Account) bool {
		return a.Agency == admin.Agency && a.Role == configs.Admin && !a.Disabled && a.PasswordHash.Reveal() != ""
	}) {
		return nil
	}
	return fmt.Errorf("this would leave the agency %q with no admin who can log in; make another account an admin first", admin.Agency)
}
