package rack

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/alarms"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/store"
)

type ids = []bridge.GroupID

func loneDispatch(t *testing.T, name string) *dispatch {
	t.Helper()
	r := &Rack{log: slog.New(slog.DiscardHandler), revisions: &revisions{}}
	if err := r.name.UnmarshalText([]byte(name)); err != nil {
		t.Fatal(err)
	}
	folder := t.TempDir()
	r.state = &stateService{Saver: store.NewSaver(r.log, func() {}), log: r.log}
	t.Cleanup(r.state.Close)
	r.dispatch = newDispatch(r, folder)
	t.Cleanup(r.dispatch.close)
	return r.dispatch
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
		if got := fmt.Sprint(d.currentPatches()); err != nil || got != step.want {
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
	for id := range bridge.GroupID(maxPatches) {
		if _, err := d.addPatch(ids{1000 + id, 2000 + id}); (err != nil) != (id > maxPatches-maxPatched) {
			t.Fatalf("patch %d: %v", id, err)
		}
	}
}

func TestWhatTwoSidesOfASplitDidIsAllKept(t *testing.T) {
	north, south, now := loneDispatch(t, "north"), loneDispatch(t, "south"), time.Now()
	north.latch(api.Emergency{TalkGroup: 1, Source: 7, Raised: now, Last: now})
	south.merge(north.state())
	_, errNorth := north.addPatch(ids{1, 2})
	_, errSouth := south.addPatch(ids{3, 2})
	if _, err := north.acknowledge(1, api.Acknowledgement{}, audit.Record{}, func(*api.Emergency) error { return nil }); err != nil || errNorth != nil || errSouth != nil {
		t.Fatal(err, errNorth, errSouth)
	}
	south.latch(api.Emergency{TalkGroup: 1, Source: 7, Last: now.Add(time.Hour)})
	north.merge(south.state())
	south.merge(north.state())
	for _, d := range []*dispatch{north, south} {
		if patches := fmt.Sprint(d.currentPatches()); patches != "[[1 2 3]]" || len(d.latched()) != 1 {
			t.Errorf("%s has %s and %+v", d.rack.name, patches, d.latched())
		}
	}
}

func TestAFloodOfEmergenciesLeavesRoomForOtherMembers(t *testing.T) {
	d := loneDispatch(t, "north")
	for source := range bridge.RadioID(3 * maxEmergencies) {
		d.latch(api.Emergency{TalkGroup: 1, Member: "flood", Source: source + 1, Last: time.Now()})
	}
	d.latch(api.Emergency{TalkGroup: 1, Member: "hill", Source: 9999, Last: time.Now()})
	if all := d.latched(); len(all) != maxNamedEmergencies+2 || !slices.ContainsFunc(all, func(e api.Emergency) bool { return e.Source == 9999 }) {
		t.Errorf("%d are latched", len(all))
	}
}

func TestPatchAndScanPlansAreTheSameOnEveryRack(t *testing.T) {
	north, south := plansOf(t, `racks:
  - {name: north, address: 192.0.2.1, modules: [{name: hill, type: dmr-master, listen: 62031, password: pw}]}
  - {name: south, address: 192.0.2.2}
talkgroups:
  - {id: 1, rtp: {listen: 5004, scan: [{talkgroup: 2, priority: 3}]}}
  - {id: 2, radios: {deny: 666}, radio: {modules: hill, scan: [{talkgroup: 4}]}}
  - {id: 3, rtp: {listen: 5006, scan: [{talkgroup: 2, priority: 7}, {talkgroup: 1, priority: 1}]}}
  - {id: 4}
  - {id: 5}
`)
	for _, p := range []*plan{north, south} {
		p.arrange([]ids{{9, 1, 2}, {5, 4}, {8, 7}})
		var got []string
		describe := func(g *groupPlan, m bridge.MemberOptions, scan scanPlan) {
			got = append(got, fmt.Sprintf("%d: %s, leg %q, %d barred, own %d", g.ID, m.Name, m.Leg, len(m.GroupRadios.Deny), scan.priority))
			for _, ear := range scan.ears {
				got = append(got, fmt.Sprintf("  in %d (%v): %s at %d", ear.in, p.groups[ear.in].FollowedByAll, ear.member.Name, ear.priority))
			}
		}
		for _, g := range p.order {
			for _, path := range g.paths {
				describe(g, path.member, path.scan)
			}
			for _, s := range g.streams {
				describe(g, s.member, s.scan)
			}
		}
		if text := strings.Join(got, "\n"); text != `1: hill/tg2/ts1@2, leg "hill/tg2/ts1@2", 1 barred, own 0
  in 5 (true): hill/tg2/ts1~2@4 at 0
1: rtp:5004, leg "", 0 barred, own 3
3: rtp:5006, leg "", 0 barred, own 0
  in 1 (true): rtp:5006~3 at 7` {
			t.Errorf("rack %s:\n%s", p.config.Name, text)
		}
	}
}

// Otherwise a NOC is told that an emergency is over when its unit falls back to radio.
func TestAnEmergencyStaysOneAlarmWhereverItsRadioIsHeard(t *testing.T) {
	d, now := loneDispatch(t, "north"), time.Now()
	heard := func(source bridge.RadioID, member string) alarms.Set {
		now = now.Add(time.Minute)
		d.latch(api.Emergency{TalkGroup: 1, Source: source, Member: member, Raised: now, Last: now})
		var all []api.Alarm
		for _, e := range d.latched() {
			all = append(all, emergencyAlarm(e))
		}
		return alarms.NewSet(all)
	}
	if byData, byRadio := heard(104, "unit:engine"), heard(104, "hill/tg1/ts1"); !byData.IsLike(byRadio) {
		t.Errorf("%v has become %v", byData, byRadio)
	}
	if both := heard(105, "hill/tg1/ts1"); len(both) != 2 {
		t.Errorf("two radios have the alarms %v", both)
	}
}
