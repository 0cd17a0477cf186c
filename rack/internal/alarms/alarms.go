// Package alarms decides which rack announces that an alarm is raised or cleared, so that the site does so once.
//
// Racks tell each other what they see and what they have announced. The first of those that can be reached announces
// what is new. An alarm is cleared by the rack that raised it or, if that has gone, by the one that adopted it.
package alarms

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/store"
)

// A Set is alarms by what makes them the same alarm.
type Set map[string]api.Alarm

// NewSet takes what follows ": " in an alarm's text for detail, which may change while it lasts.
func NewSet(alarms []api.Alarm) Set {
	set := Set{}
	for _, alarm := range alarms {
		subject, _, _ := strings.Cut(alarm.Text, ": ")
		set[fmt.Sprintf("%s/%d/%s", alarm.Kind, alarm.TalkGroup, subject)] = alarm
	}
	return set
}

// IsLike reports whether the two have the same alarms, whatever their detail.
func (s Set) IsLike(other Set) bool {
	return maps.EqualFunc(s, other, func(_, _ api.Alarm) bool { return true })
}

// Report is what one rack tells the others.
type Report struct {
	Seen      Set `json:"seen"`
	Announced Set `json:"announced"`
}

// Change is an alarm that this rack has to announce.
type Change struct {
	api.Alarm
	Key      string
	IsRaised bool
}

// Review returns this rack's next report, and the changes that it must announce. reachable is in the order of the
// config, with self. Racks that are not in it are taken out of others.
func Review(self string, reachable []string, seen, announced Set, others map[string]Report) (Report, []Change) {
	all, ours, isFirst := Set{}, Set{}, reachable[0] == self
	maps.Copy(ours, announced)
	for rack, report := range others {
		if !slices.Contains(reachable, rack) {
			if delete(others, rack); isFirst {
				maps.Copy(ours, report.Announced)
			}
		}
	}
	theirs := Set{}
	for rack, report := range others {
		maps.Copy(all, report.Seen)
		maps.Copy(theirs, report.Announced)
		if slices.Index(reachable, rack) < slices.Index(reachable, self) { // both have, as after a split
			maps.DeleteFunc(ours, func(key string, _ api.Alarm) bool { _, has := report.Announced[key]; return has })
		}
	}
	maps.Copy(all, seen)
	var changes []Change
	for _, key := range slices.Sorted(maps.Keys(ours)) {
		if _, lasts := all[key]; !lasts {
			changes = append(changes, Change{ours[key], key, false})
			delete(ours, key)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(all)) {
		_, isOurs := ours[key]
		if _, isTheirs := theirs[key]; isFirst && !isOurs && !isTheirs {
			changes, ours[key] = append(changes, Change{all[key], key, true}), all[key]
		}
	}
	return Report{Seen: seen, Announced: ours}, changes
}

// Unsaved gives one alarm for all the state files that cannot be written, since they fail together.
func Unsaved(rack string, saver *store.Saver) []api.Alarm {
	failures := saver.Failures()
	if len(failures) == 0 {
		return nil
	}
	var what []string
	for _, failure := range failures {
		what = append(what, failure.What)
	}
	return []api.Alarm{{Kind: api.StateUnsaved, Text: fmt.Sprintf(
		"rack %s cannot save its state, and keeps trying: %s (%v)", rack, strings.Join(what, ", "), failures[0].Err)}}
}
