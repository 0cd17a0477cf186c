package main

import (
	"bytes"
	"cmp"
	"database/sql"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/sockets"
	"github.com/roipd/roipd/rack/api"
)

func (s *testSite) dataFile(rack, name string) string {
	return filepath.Join(filepath.Dir(s.path), "data", rack, name)
}

func (s *testSite) apiClient(rack string) api.Client {
	s.tb.Helper()
	return api.Client{URL: "http://" + s.expand(cmp.Or(rackHosts[rack], "127.0.0.1")+":$http"), Token: strings.TrimSpace(string(readFile(s.tb, s.dataFile(rack, "token"))))}
}

// printed runs a command on a rack with --json.
func printed[T any](s *testSite, rack string, args ...string) (value T) {
	s.tb.Helper()
	check(s.tb, json.Unmarshal([]byte(s.startOn(rack, append(args, "--json")...).succeed()), &value))
	return value
}

// awaitRecords waits until a rack finds so many calls, and wants no more.
func (s *testSite) awaitRecords(rack string, count int) (calls []api.Call) {
	s.tb.Helper()
	eventually(s.tb, fmt.Sprint(count, " calls in the records"), func() bool {
		page, err := s.apiClient(rack).Calls(contextOf(s.tb), api.Search{})
		calls = page.Calls
		return err == nil && len(calls) >= count
	})
	if len(calls) != count {
		s.tb.Fatalf("%d calls, want %d: %+v", len(calls), count, calls)
	}
	return calls
}

func (s *testSite) savedRecording(rack, id string) recording {
	s.tb.Helper()
	path := filepath.Join(s.tb.TempDir(), "call.wav")
	s.wantDone(rack, "bytes", "recording", id, path)
	return readVoice(s.tb, path)
}

// countWhole opens a database as another program would, wants it undamaged, and counts its calls.
func countWhole(t *testing.T, path string) (calls int) {
	t.Helper()
	db, err := sql.Open("sqlite", path)
	check(t, err)
	defer func() { check(t, db.Close()) }()
	var verdict string
	check(t, db.QueryRow(`SELECT *, (SELECT count(*) FROM calls) FROM pragma_integrity_check`).Scan(&verdict, &calls))
	if verdict != "ok" {
		t.Fatalf("%s: %s", path, verdict)
	}
	return calls
}

const recordingRack = `version: 1
racks:
  - {name: north, http: $http, modules: [{name: hill, type: dmr-master, listen: $dmr, password: pw}]}
talkgroups:
  - {id: 1, name: "=cmd|' /C calc'!A0", agency: fire, record: true, rtp: [{listen: $rtp, codec: l16, timeout: 10s}]}
  - {id: 2, name: Süd, agency: roads, record: true, radio: [{modules: [hill]}]}
  - {id: 3, agency: roads, loop_guard: 0s, rtp: [{listen: $plain, codec: l16, timeout: 10s}]}
`

func TestCallsAreKeptSearchedAndPlayedBack(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, recordingRack)
		said, onAir := hiss(60), speech(t, 54).as(t, codec.AMBE)
		packets := stockRTP(said)
		const alias = `=A1,"x`
		r.sayRTP("plain", hiss(5))
		r.awaitRecords("north", 1)
		r.replay(onAir.file(t), "hill", "--source", "9900301", "--alias", alias).succeed()
		r.awaitRecords("north", 2)
		openSocket(t, loopback(0)).stream(r.address("rtp"), slices.Delete(packets, 55, 57))
		calls := r.awaitRecords("north", 3)
		lossy, radio, plain := calls[0], calls[1], calls[2]

		if lossy.Frames != 58 || lossy.Concealed != 2 || lossy.Gaps != 1 || lossy.LongestGapSeconds != 0.04 || lossy.Seconds != 1.2 ||
			lossy.RecordedSeconds != 1.2 || lossy.Reason != "released" || lossy.Agency != "fire" || !lossy.Ended.After(lossy.Started) {
			t.Errorf("the call with a hole: %+v", lossy)
		}
		if heard := r.savedRecording("north", lossy.ID); heard.frames() != 60 || !bytes.Equal(heard.part(0, 55).data, said.part(0, 55).data) {
			t.Errorf("the recording's %d frames are not what was said", heard.frames())
		}
		if radio.Source != 9900301 || radio.Alias != alias || radio.Codec != "ambe" || radio.Member != "hill/tg2/ts1" {
			t.Errorf("the radio's call: %+v", radio)
		}
		wantSpeech(t, speech(t, 54), r.savedRecording("north", radio.ID))
		r.wantRefused("north", 1, "was not recorded", "recording", plain.ID, filepath.Join(t.TempDir(), "none.wav"))
		r.wantRefused("north", 1, "no such call", "recording", "../backup", "-")

		r.wantDone("north", "1 new radio name", "import", writeFile(t, "ids", []byte("9900301\tQ2BAA\tOrrin\n")))
		for flags, want := range map[string]int{
			"--text=ORRIN": 1, "--text=sÜd": 1, "--text=%": 0, "--text=' OR 1=1 --": 0, "--radio=9900301": 1, "--talkgroup=3": 1,
			"--limit=2": 2, "--from=1d": 3, "--to=1d": 0, "--from=" + radio.Started.Format(time.RFC3339Nano): 2,
		} {
			if found := printed[[]api.Call](r.testSite, "north", "calls", flags); len(found) != want {
				t.Errorf("calls %s finds %d, want %d", flags, len(found), want)
			}
		}
		r.wantDone("north", "9900301 Q2BAA Orrin", "calls")
		r.wantRefused("north", 2, "is not a time", "calls", "--from", "03/01/2026")
		rows, err := csv.NewReader(strings.NewReader(r.startOn("north", "calls", "--csv").succeed())).ReadAll()
		if check(t, err); len(rows) != 4 || rows[1][slices.Index(rows[0], "talkgroup_name")] != "'=cmd|' /C calc'!A0" ||
			rows[2][slices.Index(rows[0], "alias")] != "'"+alias {
			t.Errorf("as CSV: %q", rows)
		}
		airtime := printed[api.Airtime](r.testSite, "north", "airtime")
		if i := slices.IndexFunc(airtime.Agencies, func(a api.AgencyAirtime) bool { return a.Agency == "fire" }); len(airtime.TalkGroups) != 3 ||
			len(airtime.Agencies) != 2 || airtime.Agencies[i].Usage != (api.Usage{Calls: 1, Seconds: 1.2}) || airtime.Agencies[1-i].Calls != 2 {
			t.Errorf("airtime: %+v", airtime)
		}
		backup := filepath.Join(t.TempDir(), "backup.db")
		if r.wantDone("north", "bytes", "backup", backup); countWhole(t, backup) != 3 {
			t.Error("the backup lacks calls")
		}
		for query, want := range map[string]string{"talk_group=1": "no parameter", "limit=1001": "from 1 to 1000", "page=x": "page:", "from=today": "not a time"} {
			if status, body := fetchAs(t, r.apiClient("north"), "calls?"+query); status != http.StatusBadRequest || !strings.Contains(body, want) {
				t.Errorf("calls?%s: %d %s", query, status, body)
			}
		}
	})
}

func fetchAs(t *testing.T, client api.Client, path string) (status int, body string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, client.URL+"/api/v1/"+path, nil)
	check(t, err)
	request.Header.Set("Authorization", "Bearer "+client.Token)
	transport := &http.Transport{DisableKeepAlives: true, DialContext: sockets.Dialer(sockets.HostOf(contextOf(t)))}
	response, err := transport.RoundTrip(request)
	check(t, err)
	defer func() { check(t, response.Body.Close()) }()
	data, err := io.ReadAll(response.Body)
	check(t, err)
	return response.StatusCode, string(data)
}

func TestARecordCountsRepairs(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := runRepair(t, speech(t, 50), loseFrames(20, 5), loseNothing, "--exact")
		if call := r.rack.awaitRecords("a", 1)[0]; call.Repaired < 5 || call.Frames != 50 || call.Concealed != 0 {
			t.Errorf("a call with five frames repaired: %+v", call)
		}
	})
}

func TestRecordsOutliveSIGKILL(t *testing.T) {
	t.Parallel()
	r := startRack(t, recordingRack)
	release := r.keyUp(r.address("rtp"), 'a')
	defer release()
	talker := openSocket(t, loopback(0))
	for ended := 1.0; ended <= 10; ended++ {
		talker.stream(r.address("plain"), stockRTP(hiss(3)))
		r.awaitMetric(ended, "roipd_calls_ended_total", "talkgroup=3")
	}
	r.awaitMetric(10, "roipd_records_calls_total") // a test of package records holds this to 0.1 s
	talker.stream(r.address("plain"), stockRTP(hiss(5)))
	r.crash()
	if calls := countWhole(t, r.dataFile("north", "records.db")); calls < 10 {
		t.Errorf("%d calls are left of 10", calls)
	}
	r.runRack("north")
	if calls := printed[[]api.Call](r.testSite, "north", "calls", "-t", "3"); len(calls) < 10 {
		t.Errorf("after a restart, %d calls are found", len(calls))
	}
}

func TestARackCarriesCallsWithoutItsRecords(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		site := newSite(t, "version: 1\nracks: [{name: north, http: $http}]\n"+
			"talkgroups: [{id: 1, record: true, rtp: [{listen: $rtp, codec: l16, timeout: 10s}, {send: $ear, codec: l16, catch_up: false}]}]\n")
		obstacle := site.dataFile("north", "records.db")
		check(t, os.MkdirAll(obstacle, 0o700))
		r, ear, said := site.run(rackLaunch{}), site.farEnd("ear"), hiss(10)
		r.sayRTP("rtp", said)
		ear.awaitVoice(said)
		r.awaitMetric(1, "roipd_alarms", "kind=records_failing")
		r.wantRefused("north", 1, "cannot be opened", "calls")
		check(t, os.Remove(obstacle))
		if call := r.awaitRecords("north", 1)[0]; call.Frames != 10 {
			t.Errorf("the call that waited for the disk: %+v", call)
		}
	})
}
