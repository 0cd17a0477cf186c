package configsync

import (
	"errors"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/sockets/memory"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/servicetest"
)

// testRunner notes the plans that it is given.
type testRunner struct {
	*Service
	rack    *servicetest.Rack
	plan    atomic.Pointer[plan.Plan]
	patches [][]bridge.GroupID
	runs    int
	refusal error
}

func (r *testRunner) Patches() [][]bridge.GroupID { return r.patches }

func (r *testRunner) Check(*plan.Plan) error { return r.refusal }

func (*testRunner) MoveHTTP(*configs.Rack) error { return nil }

func (r *testRunner) Run(next *plan.Plan) error {
	r.runs++
	r.plan.Store(next)
	return nil
}

const twoGroups = servicetest.Pair + "talkgroups: [{id: 1}, {id: 2}]\n"

func startOn(t *testing.T, rack *servicetest.Rack) *testRunner {
	t.Helper()
	r, first := &testRunner{rack: rack}, rack.Plan(t, servicetest.Site(t, twoGroups))
	r.Service = New(Options{
		First: first, Log: rack.Log, Saver: rack.Saver, Link: rack.Link, Table: rack.Table, Audit: rack.Audit, Runner: r, AlarmsChanged: func() {},
	})
	if err := r.Start(Fallback{}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.Close)
	rack.Connect(t, first)
	return r
}

func (r *testRunner) reloadWith(t *testing.T, from, to string) error {
	t.Helper()
	if err := os.WriteFile(r.path, []byte("version: 1\n"+strings.Replace(twoGroups, from, to, 1)), 0o600); err != nil {
		t.Fatal(err)
	}
	return r.Reload()
}

// alarmsOf is what this rack has heard of a rack's troubles.
func (r *testRunner) alarmsOf(rack string) (kinds []api.AlarmKind) {
	for _, alarm := range r.rack.Table.Configs.Get(rack).Value.Alarms {
		kinds = append(kinds, alarm.Kind)
	}
	return kinds
}

func startPair(t *testing.T) (network *memory.Network, north, south *testRunner) {
	t.Helper()
	network = new(memory.Network)
	northRack, southRack := servicetest.NewPair(t, network)
	north, south = startOn(t, northRack), startOn(t, southRack)
	time.Sleep(3 * time.Second)
	return network, north, south
}

func TestAReloadReachesTheOtherRackAndItsFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, north, south := startPair(t)
		if err := north.reloadWith(t, "id: 2", "id: 3"); err != nil {
			t.Fatal(err)
		}
		time.Sleep(100 * time.Millisecond)
		text, err := os.ReadFile(south.path)
		if south.plan.Load().Groups[3] == nil || err != nil || !strings.Contains(string(text), "id: 3") {
			t.Errorf("south runs %v, and its file has %s (%v)", south.plan.Load().Groups, text, err)
		}
		if number := north.rack.Table.Configs.Get("south").Value.Revision.Number; number != 2 {
			t.Errorf("north has heard that south runs revision %d", number)
		}
	})
}

func TestARefusedReloadChangesNothingAndTheSiteKnowsUntilItIsMended(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, north, south := startPair(t)
		north.refusal = errors.New("the port is taken")
		err := north.reloadWith(t, "id: 2", "id: 3")
		time.Sleep(100 * time.Millisecond)
		if !errors.Is(err, north.refusal) || north.runs != 1 || !slices.Equal(south.alarmsOf("north"), []api.AlarmKind{api.ConfigRefused}) {
			t.Fatalf("%v, %d runs, and the alarms %v", err, north.runs, south.alarmsOf("north"))
		}
		north.refusal = nil
		err = north.Reload()
		time.Sleep(100 * time.Millisecond)
		if err != nil || south.alarmsOf("north") != nil {
			t.Errorf("%v, and the alarms %v", err, south.alarmsOf("north"))
		}
	})
}

func TestOfTwoEditsInASplitTheLaterWinsAndTheOtherIsKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network, north, south := startPair(t)
		network.Cut(north.rack.Host, south.rack.Host, true)
		first := north.reloadWith(t, "id: 2", "id: 3")
		time.Sleep(10 * time.Second)
		if err := errors.Join(first, south.reloadWith(t, "id: 2", "id: 4")); err != nil {
			t.Fatal(err)
		}
		network.Cut(north.rack.Host, south.rack.Host, false)
		time.Sleep(10 * time.Second)
		kept := north.file.Conflicts()
		if north.plan.Load().Groups[4] == nil || len(kept) != 1 || !slices.Equal(south.alarmsOf("north"), []api.AlarmKind{api.ConfigConflict}) {
			t.Fatalf("north runs %v, keeps %v, and has the alarms %v", north.plan.Load().Groups, kept, south.alarmsOf("north"))
		}
		err := os.Remove(kept[0])
		time.Sleep(watchTime + 100*time.Millisecond)
		if err != nil || south.alarmsOf("north") != nil {
			t.Errorf("%v, and the alarms %v", err, south.alarmsOf("north"))
		}
	})
}

func TestReplanRunsOnlyWhenThePatchesDiffer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, north, _ := startPair(t)
		idle := north.Replan()
		north.patches = [][]bridge.GroupID{{1, 2}}
		if err := errors.Join(idle, north.Replan(), north.Replan()); err != nil || north.runs != 2 || north.plan.Load().Groups[2].PatchedInto != 1 {
			t.Errorf("%v, after %d runs", err, north.runs)
		}
	})
}
