package alarms

import (
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/roipd/roipd/rack/api"
)

func TestASiteAnnouncesEachAlarmOnce(t *testing.T) {
	down := func(detail string) Set {
		return NewSet([]api.Alarm{{Kind: api.ModuleDown, Text: "module hill is down: " + detail}})
	}
	reports, heard := map[string]Report{}, map[string]map[string]Report{"a": {}, "b": {}}
	for i, step := range []struct {
		// sides has the racks that reach each other, between spaces.
		sides string
		seen  map[string]Set
		want  string
	}{
		{"ab", map[string]Set{"b": down("x")}, "[a true]"},
		{"ab", map[string]Set{"a": down("y"), "b": down("y")}, "[]"}, // other detail is the same alarm
		{"b", map[string]Set{"b": down("y")}, "[]"},                  // b adopts it
		{"b", nil, "[b false]"},
		{"ab", nil, "[a false]"}, // a cannot know that b has
		{"a b", map[string]Set{"a": down("x"), "b": down("x")}, "[a true b true]"},
		{"ab", map[string]Set{"a": down("x"), "b": down("x")}, "[]"},
		{"ab", nil, "[a false]"},
	} {
		var said []any
		for range 3 { // until they agree
			for _, side := range strings.Fields(step.sides) {
				racks := strings.Split(side, "")
				for _, rack := range racks {
					for _, other := range racks {
						if other != rack {
							heard[rack][other] = reports[other]
						}
					}
					report, changes := Review(rack, racks, maps.Clone(step.seen[rack]), reports[rack].Announced, heard[rack])
					reports[rack] = report
					for _, change := range changes {
						said = append(said, rack, change.IsRaised)
					}
				}
			}
		}
		if got := fmt.Sprint(said); got != step.want {
			t.Errorf("step %d: %s, want %s", i, got, step.want)
		}
	}
}
