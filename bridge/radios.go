package bridge

import "slices"

// RadioRange is the radio IDs from First to Last, both included.
type RadioRange struct{ First, Last RadioID }

// RadioFilter says which radios may talk. The zero filter admits all.
type RadioFilter struct {
	Allow []RadioRange // if not empty, only these
	Deny  []RadioRange // never these, even if allowed
}

// Admits reports whether the radio may talk. A talker with no ID is admitted unless there is an allow list.
func (f RadioFilter) Admits(id RadioID) bool {
	holds := func(r RadioRange) bool { return r.First <= id && id <= r.Last }
	return !slices.ContainsFunc(f.Deny, holds) && (len(f.Allow) == 0 || slices.ContainsFunc(f.Allow, holds))
}

func (f RadioFilter) admitsAll() bool { return len(f.Allow) == 0 && len(f.Deny) == 0 }

func (m *Member) isFiltered() bool {
	return !m.options.Radios.admitsAll() || !m.options.GroupRadios.admitsAll() || !m.group.settings.Radios.admitsAll()
}

func (m *Member) admits(id RadioID) bool {
	return m.options.Radios.Admits(id) && m.options.GroupRadios.Admits(id) && m.group.settings.Radios.Admits(id)
}
