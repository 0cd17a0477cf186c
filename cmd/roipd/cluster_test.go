package main

import (
	"bytes"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/roipd/roipd/rack/api"
)

func TestAPIIsBehindItsToken(t *testing.T) {
	t.Parallel()
	r := startRack(t, "version: 1\nracks: [{name: north, http: $http}]\ntalkgroups: [{id: 7, name: \"Fire\\e[2J\", rtp: [{listen: $rtp, codec: l16, timeout: 10s}]}]\n")
	token := strings.TrimSpace(roipd(t, "token", "-c", r.path))
	file := filepath.Join(filepath.Dir(r.path), "data", "north", "token")
	if info, err := os.Stat(file); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the token's file: %v, %v", info, err)
	}
	for _, path := range []string{"/api/v1/status", "/api/v1/", "/api/v1/nothing"} {
		if status, _ := r.get(path); status != http.StatusUnauthorized {
			t.Errorf("%s without a token: %d", path, status)
		}
	}
	for _, wrong := range []string{"", token[:len(token)-1], token + "x"} {
		if err := (api.Client{URL: r.url, Token: wrong}).DrainRack(t.Context(), "north", true); !errors.As(err, new(api.Error)) {
			t.Errorf("a drain with the token %q: %v", wrong, err)
		}
	}
	if err := (api.Client{URL: r.url, Token: token}).DrainModule(t.Context(), "no/such", true); err == nil || !strings.Contains(err.Error(), `no module "no/such"`) {
		t.Errorf("a drain of no module: %v", err)
	}

	openSocket(t, loopback(0)).stream(r.address("rtp"), stockRTP(hiss(5))[:5])
	r.awaitMetric(1, "roipd_talkgroup_active")
	text := launch{env: []string{"ROIPD_TOKEN=" + token}}.start(t, "status", "--url", r.url).succeed()
	if !strings.Contains(text, "a talker with no ID on rtp:") || strings.Contains(text, "\x1b") {
		t.Errorf("status:\n%s", text)
	}
	roipd(t, "drain", "-c", r.path)
	if status, _ := r.get("/readyz"); status != http.StatusServiceUnavailable {
		t.Errorf("/readyz of a drained rack: %d", status)
	}
	r.stop()
	if down := startRoipd(t, "status", "-c", r.path); down.wait() != 1 || !strings.Contains(down.stderr.String(), "is it running?") {
		t.Errorf("status of a stopped rack: %s", down.stderr.String())
	}
	again := r.runRack("north")
	if _, err := (api.Client{URL: r.url, Token: token}).Status(t.Context()); err != nil || strings.Contains(r.stderr.String()+again.scrape(), token) {
		t.Errorf("the token did not last, or was shown: %v", err)
	}
}

const bareRacks = `version: 1
cluster_key: sixteen-characters-or-more
racks:
  - {name: north, http: $http, cluster: $cluster}
  - {name: south, address: 127.0.0.2, http: $http, cluster: $cluster}
talkgroups:
  - {id: 1} # a comment that must travel
`

func awaitFile(r *testRack, config string) {
	r.tb.Helper()
	r.await("the config to arrive", func() bool { return string(readFile(r.tb, r.path)) == r.expand(config) })
}

func TestConfigTravelsAsRevisions(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		northSite := newSite(t, bareRacks)
		southSite := northSite.sibling(bareRacks)
		north, south := northSite.runRack("north"), southSite.runRack("south")
		awaitCluster(north, south)

		second := bareRacks + "  - {id: 2, racks: [north]}\n"
		south.write(second)
		south.reload()
		awaitFile(north, second)
		north.awaitMetric(1, "roipd_talkgroup_home", "talkgroup=2")
		north.wantMetric(2, "roipd_config_revision")

		south.stop()
		third := second + "  - {id: 3}\n"
		north.write(third)
		north.reload()
		south = southSite.runRack("south")
		awaitFile(south, third)
		south.awaitMetric(3, "roipd_config_revision")
		south.wantMetric(0, "roipd_alarms", "kind=config_conflict")

		rekeyed := strings.Replace(third, "sixteen", "seventeen", 1)
		north.write(rekeyed)
		north.reload()
		south.awaitMetric(4, "roipd_config_revision")
		awaitCluster(north, south)

		check(t, os.WriteFile(filepath.Join(filepath.Dir(north.path), "key"), []byte("seventeen-characters-or-more"), 0o600))
		north.write(strings.Replace(third, "sixteen-characters-or-more", "file:key", 1))
		north.reload()
		north.awaitMetric(1, "roipd_alarms", "kind=config_refused") // south has no such file
		awaitFile(south, rekeyed)
	})
}

func TestOfTwoEditsOneWinsAndTheOtherIsKept(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		northSite := newSite(t, bareRacks)
		southSite := northSite.sibling(bareRacks)
		northEdit, southEdit := bareRacks+"  - {id: 2}\n", bareRacks+"  - {id: 3}\n"
		north := northSite.runRack("north")
		north.write(northEdit)
		north.reload()
		north.stop()
		south := southSite.runRack("south")
		south.write(southEdit)
		south.reload()

		north = northSite.runRack("north")
		awaitFile(north, southEdit)
		south.awaitMetric(1, "roipd_alarms", "kind=config_conflict")
		kept, _ := filepath.Glob(filepath.Join(filepath.Dir(north.path), "data", "north", "conflict-*"))
		if len(kept) != 1 || string(readFile(t, kept[0])) != north.expand(northEdit) {
			t.Fatalf("kept %v", kept)
		}
		if text := roipd(t, "status", "-c", south.path); !strings.Contains(text, kept[0]) {
			t.Errorf("status:\n%s", text)
		}
		check(t, os.Remove(kept[0]))
		north.awaitMetric(0, "roipd_alarms", "kind=config_conflict")
	})
}

func TestStrangersOnTheClusterPortAreRefusedAndLoggedOnce(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		site := newSite(t, bareRacks)
		north := site.runRack("north")
		site.sibling(strings.Replace(bareRacks, "sixteen", "another", 1) + "  - {id: 2}\n").runRack("south")
		north.awaitMetric(100, "roipd_packets_dropped_total", "reason=unauthenticated")
		future, stranger := append([]byte{0xD7, 9}, bytes.Repeat([]byte{1}, 80)...), openSocket(t, loopback(0))
		stranger.stream(site.address("cluster"), slices.Repeat([][]byte{future}, 10))
		north.awaitMetric(10, "roipd_packets_dropped_total", "reason=unsupported")
		north.awaitLog("trunk protocol version 9")
		for _, text := range []string{"wrong cluster_key", "trunk protocol version"} {
			if count := strings.Count(north.stderr.String(), text); count != 1 {
				t.Errorf("%q is logged %d times", text, count)
			}
		}
		if status := site.status("north"); len(status.TalkGroups) != 1 || status.Racks[1].State != "unreachable" || status.Racks[1].Member {
			t.Errorf("status: %+v", status)
		}
	})
}
