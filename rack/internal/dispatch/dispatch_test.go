package dispatch

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/servicetest"
	"github.com/roipd/roipd/rack/internal/shared"
)

type ids = []bridge.GroupID

func start(t *testing.T, r *servicetest.Rack) *Service {
	t.Helper()
	d := Start(Options{Rack: r.Name, Log: r.Log, Table: r.Table, Events: r.Events, Audit: r.Audit, Replan: func() error { return nil }})
	t.Cleanup(d.Close)
	return d
}

func loneDispatch(t *testing.T, name string) *Service {
	t.Helper()
	return start(t, servicetest.New(t, name, "north", "south"))
}

func TestPatchesMergeAndPart(t *testing.T) {
	d := loneDispatch(t, "north")
	for _, step := range []struct {
		groups ids // one to unpatch, or more to patch
		want   string
	}{
		{ids{5, 6}, "[[5 6]]"},
		{ids{1, 2}, "[[5 6] [1 2]]"},
		{ids{6, 5}, "[[5 6] [1 2]]"},
		{ids{3, 2, 6}, "[[5 6 1 2 3]]"},
		{ids{6}, "[[5 1 2 3]]"},
		{ids{7, 6}, "[[5 1 2 3] [7 6]]"},
		{ids{6}, "[[5 1 2 3]]"},
		{ids{5}, "[]"},
	} {
		var err error
		if len(step.groups) > 1 {
			_, err = d.addPatch(step.groups)
		} else {
			_, err = d.removePatch(step.groups[0])
		}
		if got := fmt.Sprint(d.Patches()); err != nil || got != step.want {
			t.Fatalf("after %v: %s, %v; want %s", step.groups, got, err, step.want)
		}
	}
}

func TestPatchesAreBounded(t *testing.T) {
	d := loneDispatch(t, "north")
	for id := range bridge.GroupID(maxPatched) {
		if _, err := d.addPatch(ids{1, id + 2}); (err != nil) != (id == maxPatched-1) {
			t.Fatalf("with %d talk groups: %v", id+2, err)
		}
	}
	for id := range bridge.GroupID(shared.MaxPatches) {
		if _, err := d.addPatch(ids{1000 + id, 2000 + id}); (err != nil) != (id > shared.MaxPatches-maxPatched) {
			t.Fatalf("patch %d: %v", id, err)
		}
	}
}

func TestWhatTwoSidesOfASplitDidIsAllKept(t *testing.T) {
	north, south, now := loneDispatch(t, "north"), loneDispatch(t, "south"), time.Now()
	north.latch(api.Emergency{TalkGroup: 1, Source: 7, Raised: now, Last: now})
	south.options.Table.Merge(north.options.Table.State())
	_, errNorth := north.addPatch(ids{1, 2})
	_, errSouth := south.addPatch(ids{3, 2})
	if _, err := north.acknowledge(1, api.Acknowledgement{}, audit.Record{}, func(*api.Emergency) error { return nil }); err != nil || errNorth != nil || errSouth != nil {
		t.Fatal(err, errNorth, errSouth)
	}
	south.latch(api.Emergency{TalkGroup: 1, Source: 7, Last: now.Add(time.Hour)})
	north.options.Table.Merge(south.options.Table.State())
	south.options.Table.Merge(north.options.Table.State())
	for _, d := range []*Service{north, south} {
		if patches := fmt.Sprint(d.Patches()); patches != "[[1 2 3]]" || len(d.Emergencies()) != 1 {
			t.Errorf("%s has %s and %+v", d.options.Rack, patches, d.Emergencies())
		}
	}
}

func TestAFloodOfEmergenciesLeavesRoomForOtherMembers(t *testing.T) {
	d := loneDispatch(t, "north")
	for source := range bridge.RadioID(3 * shared.MaxEmergencies) {
		d.latch(api.Emergency{TalkGroup: 1, Member: "flood", Source: source + 1, Last: time.Now()})
	}
	d.latch(api.Emergency{TalkGroup: 1, Member: "hill", Source: 9999, Last: time.Now()})
	if all := d.Emergencies(); len(all) != maxNamedEmergencies+2 || !slices.ContainsFunc(all, func(e api.Emergency) bool { return e.Source == 9999 }) {
		t.Errorf("%d are latched", len(all))
	}
}

func TestAnEmergencyIsAnnouncedOnceAndKeepsItsTimeWhereverItsRadioIsHeard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := servicetest.New(t, "north")
		d, first := start(t, r), time.Now()
		for _, member := range []string{"unit:engine", "hill/tg1/ts1"} {
			d.Emergency(api.Emergency{TalkGroup: 1, Source: 104, Member: member, Raised: time.Now(), Last: time.Now()})
			time.Sleep(time.Minute)
		}
		if all := d.Emergencies(); len(all) != 1 || !all[0].Raised.Equal(first) || all[0].Member != "hill/tg1/ts1" {
			t.Errorf("latched: %+v", all)
		}
		if kinds := r.Published(); !slices.Equal(kinds, []api.EventKind{api.EmergencyRaised}) || d.RaisedIn(1) != 1 {
			t.Errorf("events %v, and %d counted", kinds, d.RaisedIn(1))
		}
	})
}
