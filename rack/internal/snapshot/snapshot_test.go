package snapshot

import (
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/password"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/alarms"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/lww"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/servicetest"
	"github.com/roipd/roipd/rack/internal/shared"
)

type testSite struct {
	status      cluster.Status
	emergencies []api.Emergency
}

func (s testSite) Status() cluster.Status       { return s.status }
func (s testSite) Troubles() cluster.Status     { return s.status }
func (s testSite) Emergencies() []api.Emergency { return s.emergencies }
func (testSite) Patches() [][]bridge.GroupID    { return [][]bridge.GroupID{{1, 2}} }
func (testSite) RaisedIn(bridge.GroupID) uint64 { return 3 }

// troubled has a talker of talk group 2 on the floor of 1, and one alarm of each kind that the cluster can show.
func troubled(emergencies ...api.Emergency) *Snapshot {
	talkers := []bridge.CallReport{{Member: "hill@2"}}
	site := testSite{emergencies: emergencies, status: cluster.Status{
		Racks:   []cluster.RackStatus{{Name: "north", State: cluster.InService}, {Name: "south", State: cluster.Unreachable}},
		Modules: []cluster.ModuleStatus{{Name: "hill", Rack: "north"}},
		Groups: []cluster.GroupStatus{
			{ID: 1, RunsIn: 1, Home: "north", Talkers: talkers, Stats: bridge.Stats{Calls: 5}},
			{ID: 2, RunsIn: 1, Home: "north", Talkers: talkers, Legs: []cluster.LegStatus{{Modules: []string{"hill"}}}},
		},
	}}
	source := Source{
		Rack: "north", Cluster: site, Dispatch: site, Members: func() []string { return []string{"north"} },
		Configs:      func(string) lww.Entry[shared.ConfigReport] { return lww.Entry[shared.ConfigReport]{} },
		Owner:        func(bridge.GroupID) configs.Agency { return "" },
		ModuleAlarms: func() []api.Alarm { return nil },
	}
	return source.Take()
}

func TestTheStatusAndTheMetricsAgree(t *testing.T) {
	s := troubled(api.Emergency{TalkGroup: 2, Source: 104})
	var kinds []api.AlarmKind
	for _, alarm := range s.Status.Alarms {
		kinds = append(kinds, alarm.Kind)
	}
	if !slices.Equal(kinds, []api.AlarmKind{api.EmergencyLatched, api.RackUnreachable, api.ModuleDown, api.LegWithoutModule}) {
		t.Errorf("the alarms are %v", kinds)
	}
	registry, page := prometheus.NewRegistry(), httptest.NewRecorder()
	registry.MustRegister(metric.Collector{s.Collect})
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(page, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil))
	for _, series := range []string{
		`alarms{kind="module_down"} 1`, `rack_up{rack="south"} 0`, `calls_total{talkgroup="1"} 5`, `talkgroup_active{talkgroup="2"} 1`,
		`emergencies_active{talkgroup="2"} 1`, `emergencies_total{talkgroup="2"} 3`, `talkgroups_without_standby 2`,
	} {
		if !strings.Contains(page.Body.String(), "\nroipd_"+series+"\n") {
			t.Errorf("the metrics lack %s", series)
		}
	}
}

func TestAnAgencysViewHidesOthersAndLeavesTheSnapshotAlone(t *testing.T) {
	r := servicetest.New(t, "north")
	r.Gate.Configure(servicetest.Site(t, `racks: [{name: north}]
talkgroups: [{id: 1, agency: fire}, {id: 2, agency: police}]
accounts: [{name: desk, role: viewer, agency: fire, password_hash: "`+password.Hash("a long enough password")+`"}]`))
	s := troubled(api.Emergency{TalkGroup: 2, Source: 104})
	shown := View{r.Gate.Account("desk"), func(bridge.RadioID) string { return "Engine 4" }}.Status(s)
	if len(shown.TalkGroups) != 1 || shown.TalkGroups[0].Talkers[0].Member != "another talk group" ||
		len(shown.Modules)+len(shown.Alarms)+len(shown.Emergencies) > 0 || len(shown.Patches[0].TalkGroups) != 1 {
		t.Errorf("the agency sees %+v", shown)
	}
	if !reflect.DeepEqual(s.Status, troubled(api.Emergency{TalkGroup: 2, Source: 104}).Status) {
		t.Errorf("the snapshot has become %+v", s.Status)
	}
}

// Otherwise a NOC is told that an emergency is over when its unit falls back to radio.
func TestAnEmergencyStaysOneAlarmWhereverItsRadioIsHeard(t *testing.T) {
	heard := func(source bridge.RadioID, member string) alarms.Set {
		return alarms.NewSet(troubled(api.Emergency{TalkGroup: 1, Source: source, Member: member}).Status.Alarms)
	}
	if byData := heard(104, "unit:engine"); !byData.IsLike(heard(104, "hill/tg1/ts1")) || byData.IsLike(heard(105, "unit:engine")) {
		t.Errorf("the keys of %v do not follow the radio alone", byData)
	}
}

func TestALinksFaultIsOneAlarm(t *testing.T) {
	var s Snapshot
	spare := cluster.LinkFault{IsSpare: true, IsThin: true}
	s.addLinkAlarms([]cluster.FaultyLink{{From: "west", To: "east", LinkFault: spare}, {From: "east", To: "west", LinkFault: cluster.LinkFault{IsSpare: true}}})
	if want := []api.Alarm{
		{Kind: api.LinkOnSpare, Text: "the link between racks east and west is on a spare address"},
		{Kind: api.LinkThin, Text: "the link from rack west to east is too thin, and has dropped calls"},
	}; !slices.Equal(s.Status.Alarms, want) {
		t.Errorf("the alarms are %+v", s.Status.Alarms)
	}
}

func TestManyLegsThatLoseOneModuleAreAnnouncedOnce(t *testing.T) {
	site := testSite{status: cluster.Status{Groups: []cluster.GroupStatus{{ID: 9999, Legs: []cluster.LegStatus{{Modules: []string{"dale"}}}}}}}
	for id := range bridge.GroupID(maxLegAlarms + 1) {
		site.status.Groups = append(site.status.Groups, cluster.GroupStatus{ID: id, Legs: []cluster.LegStatus{{Modules: []string{"hill"}}}})
	}
	source := Source{
		Cluster: site, Dispatch: site, Members: func() []string { return nil },
		Owner: func(bridge.GroupID) configs.Agency { return "" }, ModuleAlarms: func() []api.Alarm { return nil },
	}
	if shown := source.Take().Status.Alarms; len(shown) != maxLegAlarms+2 {
		t.Errorf("the status shows %d alarms", len(shown))
	}
	if announced := source.ForAlarms().Alarms; len(announced) != 2 || announced[0].TalkGroup != 9999 || !strings.HasSuffix(announced[1].Text, "hill: 101 legs") {
		t.Errorf("announced: %+v", announced)
	}
}
