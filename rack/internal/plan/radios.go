package plan

import (
	"cmp"
	"slices"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
)

// RadioFilter converts a config's list of who may talk.
func RadioFilter(radios configs.Radios) bridge.RadioFilter {
	var filter bridge.RadioFilter
	for _, r := range radios.Allow {
		filter.Allow = append(filter.Allow, bridge.RadioRange(r))
	}
	for _, r := range radios.Deny {
		filter.Deny = append(filter.Deny, bridge.RadioRange(r))
	}
	return filter
}

// withinSite returns a filter that admits a radio only if the site's list does too.
func withinSite(own, site bridge.RadioFilter) bridge.RadioFilter {
	both := bridge.RadioFilter{Allow: site.Allow, Deny: site.Deny}
	if len(own.Deny) > 0 {
		both.Deny = slices.Concat(own.Deny, site.Deny)
	}
	if len(own.Allow) > 0 && len(site.Allow) > 0 {
		both.Deny = slices.Concat(both.Deny, outside(site.Allow))
	}
	if len(own.Allow) > 0 {
		both.Allow = own.Allow
	}
	return both
}

// outside returns the ranges of all other IDs.
func outside(ranges []bridge.RadioRange) (gaps []bridge.RadioRange) {
	const last = ^bridge.RadioID(0)
	var next bridge.RadioID
	for _, r := range slices.SortedFunc(slices.Values(ranges), func(a, b bridge.RadioRange) int { return cmp.Compare(a.First, b.First) }) {
		if r.First > next {
			gaps = append(gaps, bridge.RadioRange{First: next, Last: r.First - 1})
		}
		if r.Last == last {
			return gaps
		}
		next = max(next, r.Last+1)
	}
	return append(gaps, bridge.RadioRange{First: next, Last: last})
}
