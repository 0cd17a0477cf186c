package main

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/roipd/roipd/rack/api"
)

// A pager is a webhook's server. It fails its first request.
type pager struct {
	*httptest.Server
	mu       sync.Mutex
	requests int
	notices  []api.LogEntry
}

func startPager(t *testing.T) *pager {
	p := &pager{}
	p.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p.mu.Lock()
		defer p.mu.Unlock()
		var notice api.LogEntry
		body, _ := io.ReadAll(r.Body)
		if p.requests++; p.requests == 1 || json.Unmarshal(body, &notice) != nil {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		p.notices = append(p.notices, notice)
	}))
	t.Cleanup(p.Close)
	return p
}

func (p *pager) count(kind api.EventKind, alarm api.AlarmKind, rack string) (count int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, n := range p.notices {
		if n.Kind == kind && n.Alarm == alarm && (rack == "" || n.Rack == rack) {
			count++
		}
	}
	return count
}

func TestAnyRackFindsTheWholeSitesRecords(t *testing.T) {
	t.Parallel()
	pager := startPager(t)
	p := startRackPair(t, pairConfig+"    record: true\n    loop_guard: 0s\nrecords: {min_free: 0MB}\nwebhooks: [{name: noc, url: "+pager.URL+"/hush-hush}]\n")
	p.radioCall(25, bothRacks, func() {}) // each rack begins with its own receiver
	p.north.awaitMetric(1, "roipd_records_calls_total")
	said := payloads(p.radioCall(25, southOnly, func() {}))
	p.north.awaitMetric(2, "roipd_records_calls_total")
	p.south.awaitMetric(2, "roipd_records_calls_total")
	fromNorth, fromSouth := p.awaitRecords("north", 2), p.awaitRecords("south", 2)
	if !slices.Equal(fromNorth, fromSouth) || fromNorth[0].Rack != "south" {
		t.Errorf("the racks find\n%+v and\n%+v", fromNorth, fromSouth)
	}
	if airtime := printed[api.Airtime](p.testSite, "south", "airtime"); airtime.TalkGroups[0].Usage != (api.Usage{Calls: 2, Seconds: 1}) {
		t.Errorf("airtime: %+v", airtime)
	}
	p.wantDone("north", "1 new radio name", "import", writeFile(t, "ids", []byte("9900301\tQ2BAA\tOrrin\n")))
	p.south.awaitMetric(1, "roipd_radio_names")

	p.north.crash()
	eventually(t, "south to page", func() bool { return pager.count(api.AlarmRaised, api.RackUnreachable, "south") > 0 })
	search := p.startOn("south", "calls", "--csv")
	if rows := strings.Count(search.succeed(), "\n"); rows != 3 || !strings.Contains(search.stderr.String(), "no answer from north") {
		t.Errorf("with north dead, %d rows and: %s", rows, search.stderr.String())
	}
	if heard := p.savedRecording("south", fromNorth[0].ID); !bytes.Equal(heard.data, said) {
		t.Errorf("the recording's %d frames are not what was said", heard.frames())
	}
	p.wantDone("south", "1 name removed", "forget-radios")

	north := p.runRack("north")
	eventually(t, "south to clear", func() bool { return pager.count(api.AlarmCleared, api.RackUnreachable, "south") > 0 })
	north.await("north to forget the names too", func() bool { return north.metric("roipd_radio_names") == 0 })
	north.await("the log to be found from north", func() bool {
		entries := printed[[]api.LogEntry](p.testSite, "north", "history", "--limit", "1000")
		return slices.ContainsFunc(entries, func(e api.LogEntry) bool { return e.Kind == api.FailedOver && e.Subject == "north" && e.TalkGroup == 1 }) &&
			slices.ContainsFunc(entries, func(e api.LogEntry) bool { return e.Kind == api.AlarmCleared && e.Alarm == api.RackUnreachable })
	})
	if logs := p.north.stderr.String() + p.south.stderr.String(); strings.Contains(logs+p.south.scrape(), "hush-hush") {
		t.Error("the webhook's URL was shown")
	}
}
