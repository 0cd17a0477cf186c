package shared_test

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/internal/sockets/memory"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/servicetest"
	"github.com/roipd/roipd/rack/internal/shared"
)

func connectedPair(t *testing.T) (network *memory.Network, north, south *servicetest.Rack) {
	t.Helper()
	network, site := new(memory.Network), servicetest.Site(t, servicetest.Pair)
	north, south = servicetest.NewPair(t, network)
	north.Connect(t, north.Plan(t, site))
	south.Connect(t, south.Plan(t, site))
	time.Sleep(3 * time.Second)
	return network, north, south
}

func order(r *servicetest.Rack, key, by string) {
	r.Table.Orders.Update(key, time.Now(), func(*shared.Order) *shared.Order { return &shared.Order{By: by} })
}

func TestAWriteReachesTheOtherRackAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, north, south := connectedPair(t)
		order(north, "104", "desk")
		south.Table.Patches.Update("p", time.Now(), func(*shared.Patch) *shared.Patch { return &shared.Patch{Order: 7} })
		time.Sleep(10 * time.Millisecond)
		if orders, patches := south.Table.Orders.Values(), north.Table.Patches.Values(); len(orders) != 1 || len(patches) != 1 {
			t.Errorf("south has %v, and north %v", orders, patches)
		}
	})
}

func TestOnlyWhatChangedTravels(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, north, south := connectedPair(t)
		order(north, "104", "desk")
		time.Sleep(time.Second)
		south.Table.Orders.Forget("104")
		order(north, "105", "desk")
		time.Sleep(time.Second)
		if south.Table.Orders.Knows("104") || !south.Table.Orders.Knows("105") {
			t.Fatalf("after a delta south has %v", south.Table.Orders.Entries())
		}
		north.Table.SendAll()
		time.Sleep(time.Second)
		if !south.Table.Orders.Knows("104") {
			t.Error("the whole table has not come")
		}
	})
}

func TestBothSidesOfASplitEndWithTheLastWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network, north, south := connectedPair(t)
		network.Cut(north.Host, south.Host, true)
		order(north, "104", "first")
		order(north, "105", "first")
		time.Sleep(10 * time.Second)
		order(south, "104", "last")
		if north.Table.Orders.IsSent("south") || south.Table.Orders.Knows("105") {
			t.Fatal("a write has crossed the split")
		}
		network.Cut(north.Host, south.Host, false)
		time.Sleep(10 * time.Second)
		for _, r := range []*servicetest.Rack{north, south} {
			if got := fmt.Sprint(r.Table.Orders.Values()); got != "[{first} {last}]" {
				t.Errorf("%s has %s", r.Name, got)
			}
		}
	})
}

func TestTheTableIsReadAgainAfterARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := servicetest.New(t, "north")
		order(r, "104", "desk")
		r.Table.Emergencies.Update("e", time.Now(), func(*api.Emergency) *api.Emergency { return &api.Emergency{Source: 7} })
		time.Sleep(2 * time.Second)
		again := shared.Open(shared.Options{Link: r.Link, Saver: r.Saver, Folder: r.Folder, Log: r.Log})
		defer again.Close()
		if again.Orders.Len() != 1 || again.Emergencies.Len() != 1 {
			t.Errorf("it has %v and %v", again.Orders.Values(), again.Emergencies.Values())
		}
	})
}

func FuzzMerge(f *testing.F) {
	f.Add(`{"version":1,"rack":"south","revision":{"number":2},"dispatch":{"patches":[{"key":"a","stamp":5,"rack":"south","value":{"talkgroups":[1,2]}}]}}`)
	f.Add(`{"version":2,"rack":"south","dispatch":{"emergencies":[{"key":"a","stamp":5,"value":{}}]}}`)
	f.Fuzz(func(t *testing.T, message string) {
		table := servicetest.New(t, "north", "south").Table
		table.Merge([]byte(message))
		if table.Configs.Len() == 0 && table.Patches.Len()+table.Emergencies.Len() > 0 || table.Configs.Knows("north") {
			t.Errorf("it took %s from no rack of the site", table.State())
		}
	})
}

func TestLoginsTravelOneByOneAndEndWithTheirRacksRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network, site := new(memory.Network), servicetest.Site(t, servicetest.Pair)
		north, south := servicetest.NewPair(t, network)
		var lent atomic.Pointer[string]
		south.Table.Logins.Watch(func(master string, logins [][]byte) {
			slices.SortFunc(logins, bytes.Compare)
			lent.Store(new(fmt.Sprintf("%s %s", master, logins)))
		})
		north.Connect(t, north.Plan(t, site))
		south.Connect(t, south.Plan(t, site))
		time.Sleep(3 * time.Second)
		set := func(table *shared.Table, want string, logins map[uint32][]byte) {
			t.Helper()
			lent.Store(new("nothing"))
			table.Logins.Set("hill", logins)
			time.Sleep(time.Second)
			if got := *lent.Load(); got != want {
				t.Fatalf("south was lent %s, not %s", got, want)
			}
		}
		a, b, c := []byte("a"), []byte("b"), []byte("c")
		set(north.Table, "hill [a b]", map[uint32][]byte{1: a, 2: b})
		set(north.Table, "hill [a b]", map[uint32][]byte{1: a, 2: b})
		set(north.Table, "hill [b]", map[uint32][]byte{2: b})
		set(north.Table, "hill [c]", map[uint32][]byte{2: c})

		south.Table.Logins.Keep(func(string) bool { return false }) // so that what south has next is what travelled
		set(north.Table, "hill [a]", map[uint32][]byte{1: a, 2: c})
		north.Table.SendAll()
		set(north.Table, "hill [a c]", map[uint32][]byte{1: a, 2: c})

		restarted := shared.Open(shared.Options{Link: north.Link, Saver: north.Saver, Folder: t.TempDir(), Log: north.Log})
		defer restarted.Close()
		restarted.FollowRacks()
		set(restarted, "hill [b]", map[uint32][]byte{3: b})
	})
}

func TestOnlyTheAlarmsThatChangedTravel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, north, south := connectedPair(t)
		report := func(keys ...string) {
			seen := map[string]api.Alarm{}
			for _, key := range keys {
				seen[key] = api.Alarm{Text: key}
			}
			north.Table.Alarms.Update("north", time.Now(), func(*shared.AlarmReport) *shared.AlarmReport { return &shared.AlarmReport{Seen: seen} })
			time.Sleep(time.Second)
		}
		want := func(keys string) {
			t.Helper()
			if got := fmt.Sprint(slices.Sorted(maps.Keys(south.Table.Alarms.Get("north").Value.Seen))); got != keys {
				t.Errorf("south has %s, want %s", got, keys)
			}
		}
		report("a", "b", "c")
		delete(south.Table.Alarms.Get("north").Value.Seen, "a") // only a whole report would bring it back
		report("a", "c", "d")
		want("[c d]")
		south.Table.Alarms.Forget("north")
		report("a", "c")
		want("[a c]")
	})
}
