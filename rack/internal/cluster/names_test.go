package cluster_test

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/rack/internal/cluster"
)

// padding is as long as a module's name can be: 63 letters of four bytes.
var padding = strings.Repeat("𐐀", 63)

func differsEarly(name string) string { return name + padding }
func differsLate(name string) string  { return padding + name }

// cutShort is what a rack makes of a name if it cuts them at 200 bytes.
func cutShort(name string) string { return strings.ToValidUTF8(name[:200], "") }

func TestRacksWithLongNamesCarryACallThroughACrash(t *testing.T) {
	for what, rename := range map[string]func(string) string{
		"that differ early": differsEarly,
		"that differ late":  differsLate,
		"past the limit":    func(name string) string { return name + strings.Repeat(padding, 8) },
	} {
		t.Run(what, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newRenamedWorld(t, 3, 1, rename)
				w.wantOneHome()
				if home := w.rack(0).node.Status().Groups[0].Home; home != rackName(1) {
					t.Fatal("the home is", home)
				}
				time.AfterFunc(time.Second, func() { w.crash(1) })
				time.AfterFunc(2*time.Second, func() { w.crash(0) }) // which has the legs
				end := w.say(0, 1, 150, []int{2})
				time.Sleep(2 * time.Second)
				heard, streams := w.played(0)
				unheard, unsent := w.wantNoneTwice("the listener", heard, end), w.wantNoneTwice("the radio", w.onAir(0), end)
				if unheard > 0 || unsent > 0 || streams != 1 {
					t.Errorf("the listener missed %d frames, in %d streams, and the radio %d", unheard, streams, unsent)
				}
			})
		})
	}
}

func (w *world) reasonOf(rack int, module string) string {
	time.Sleep(100 * time.Millisecond)
	modules := w.rack(rack).node.Status().Modules
	return modules[slices.IndexFunc(modules, func(m cluster.ModuleStatus) bool { return m.Name == module })].Reason
}

func TestNamesThatARackHasCutAreUnderstood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, module, reason := newRenamedWorld(t, 2, 1, differsEarly), differsEarly("in0-0"), padding+" and the cure"
		w.rack(0).node.Speaks(cutShort(module), frameID(1).data())
		time.Sleep(time.Second)
		if heard, _ := w.played(0); !slices.Equal(heard, []frameID{1}) {
			t.Errorf("heard %v", heard)
		}
		w.rack(0).node.ModuleIsWaiting(cutShort(module), reason)
		if got := w.reasonOf(1, module); got != reason {
			t.Errorf("the module's reason is %q", got)
		}
	})
}

func TestACutNameThatCameBeforeItsConfigIsUnderstood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, module := newWorld(t, 2, 1), differsEarly("new")
		w.rack(1).node.ModuleIsWaiting(cutShort(module), "no login")
		time.Sleep(100 * time.Millisecond)
		plan := w.rack(0).plan
		plan.Modules = append(plan.Modules, cluster.Module{Name: module, Rack: rackName(1)})
		w.rack(0).node.Configure(plan, time.Now())
		if got := w.reasonOf(0, module); got != "no login" {
			t.Errorf("the module's reason is %q", got)
		}
	})
}

func TestACutNameThatFitsTwoIsCountedAndNotGuessed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newRenamedWorld(t, 2, 1, differsLate)
		w.rack(0).node.Speaks(cutShort(differsLate("in0-0")), frameID(1).data())
		time.Sleep(time.Second)
		if heard, _ := w.played(0); len(heard) > 0 || w.rack(1).monitor.Dropped(link.Unmapped) != 1 {
			t.Errorf("heard %v, and %d messages were counted", heard, w.rack(1).monitor.Dropped(link.Unmapped))
		}
	})
}
