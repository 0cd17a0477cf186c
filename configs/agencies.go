package configs

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/roipd/roipd/bridge"
)

const maxAgencies, maxAgencyRanges = 1000, 100

// AgencyRules are what the site lets one agency do. An agency needs none.
type AgencyRules struct {
	Name         Agency          `yaml:"name" need:"yes"` // as talk groups and accounts have it
	Radios       []RadioRange    `yaml:"radios"`          // up to 100 ranges. Its admins may give out only these IDs, and no other agency may. By default, any that no other has
	MaxPriority  bridge.Priority `yaml:"max_priority"`    // the highest that its admins may give out. By default each may give up to its own priority
	PrivateCalls []Agency        `yaml:"private_calls"`   // agencies, or all, whose DMR radios and units may call its own and be called. Units may write too

	hasMaxPriority bool
}

// Ceiling is the highest priority that an admin of the agency may give: the site's choice, or else the admin's own.
func (a *AgencyRules) Ceiling(own bridge.Priority) bridge.Priority {
	if a.hasMaxPriority {
		return a.MaxPriority
	}
	return own
}

func (v *validator) checkAgencies() {
	if !v.isFewEnough(len(v.site.Agencies), maxAgencies, "agencies", &v.site.Agencies) {
		return
	}
	type ownedRange struct {
		*RadioRange
		owner Agency
	}
	var ranges []ownedRange
	names := map[Agency]*AgencyRules{}
	for i := range v.site.Agencies {
		a := &v.site.Agencies[i]
		if first := names[a.Name]; first != nil {
			v.fail(fmt.Sprintf("the agency on line %d is named %q too", v.lines[first], a.Name), "merge the two", &a.Name)
		} else if a.Name == AllAgencies {
			v.fail(`name: "all" is the whole site, which has no limits`, "name one agency", &a.Name)
		}
		names[a.Name], a.hasMaxPriority = a, v.isGiven(&a.MaxPriority)
		if v.isFewEnough(len(a.Radios), maxAgencyRanges, "ranges of radios for this agency", &a.Radios) {
			for j := range a.Radios {
				v.checkRadioIDs("radios", a.Radios[j], &a.Radios[j])
				ranges = append(ranges, ownedRange{&a.Radios[j], a.Name})
			}
		}
	}
	slices.SortStableFunc(ranges, func(a, b ownedRange) int { return cmp.Compare(a.First, b.First) })
	var highest *ownedRange
	for i, r := range ranges {
		if highest != nil && r.First <= highest.Last && r.owner != highest.owner {
			v.fail(fmt.Sprintf("radios: %d is in a range of the agency %s too", r.First, highest.owner), "give each ID to one agency", r.RadioRange)
		}
		if highest == nil || r.Last > highest.Last {
			highest = &ranges[i]
		}
	}
}
