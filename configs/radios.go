package configs

import "fmt"

// maxRadioID is the highest that DMR and P25 can carry.
const maxRadioID = 1<<24 - 1

// checkSiteRadios is stricter than the check of a module's or a talk group's lists, which the first release has.
func (v *validator) checkSiteRadios() {
	radios := &v.site.Radios
	if len(radios.Allow) == 0 && v.isGiven(&radios.Allow) {
		v.fail("allow: the list is empty, which would let every radio talk", "name radio IDs or ranges, or remove the key", &radios.Allow)
	}
	for i := range radios.Allow {
		v.checkRadioIDs("allow", radios.Allow[i], &radios.Allow[i])
	}
	for i := range radios.Deny {
		v.checkRadioIDs("deny", radios.Deny[i], &radios.Deny[i])
	}
}

func (v *validator) checkRadioIDs(key string, radios RadioRange, place any) {
	if radios.Last > maxRadioID {
		v.fail(fmt.Sprintf("%s: no radio has the ID %d", key, radios.Last), fmt.Sprintf("use IDs up to %d", maxRadioID), place)
	}
}
