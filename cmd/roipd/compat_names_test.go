//go:build compat

package main

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/roipd/roipd/internal/compat"
)

// wantSurfaceKept compares one kind of interface. The samples are known to be in every release, so that a reader which
// finds nothing cannot pass.
func wantSurfaceKept(t *testing.T, read func(*testing.T, *compatBuild) compat.Surface, samples ...string) {
	againstEachRelease(t, func(t *testing.T, released, current *compatBuild) {
		promised := read(t, released)
		for _, sample := range samples {
			if !promised.Has(sample) {
				t.Errorf("%q was not found in the release, so this check cannot read it", sample)
			}
		}
		wantNoBreaks(t, promised.Breaks(read(t, current)))
	})
}

func fromSource(read func(*compat.Source) compat.Surface) func(*testing.T, *compatBuild) compat.Surface {
	return func(t *testing.T, b *compatBuild) compat.Surface { return read(b.code(t)) }
}

func TestCompatGoNames(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, current *compatBuild) {
		breaks, err := compat.GoBreaks(released.folder, current.folder, t.TempDir())
		check(t, err)
		wantNoBreaks(t, breaks)
	})
}

func TestCompatGoTypesAsJSON(t *testing.T) {
	wantSurfaceKept(t, fromSource((*compat.Source).Marshalled), "rack/api.Event as JSON: .talker.source (integer)")
}

func TestCompatCommandsAndFlags(t *testing.T) {
	wantSurfaceKept(t, func(t *testing.T, b *compatBuild) compat.Surface {
		commands, err := compat.Commands(b.program)
		check(t, err)
		return commands
	}, "roipd --version", "roipd status -c", "roipd replay --master", "roipd drain --wait: the default", "roipd recording: argument 2")
}

func TestCompatExitStatuses(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, current *compatBuild) {
		typo, idle := newSite(t, oneRack+"talkgrups: []").path, newSite(t, oneRack).path
		for _, args := range [][]string{
			{}, {"version"}, {"no-such-command"}, {"status", "--no-such-flag"}, {"revoke"}, {"check", "-c", idle},
			{"check", "-c", typo}, {"check", "-c", typo, "--json"}, {"run", "-c", typo}, {"status", "-c", idle},
		} {
			if was, is := released.start(t, args...).wait(), current.start(t, args...).wait(); was != is {
				t.Errorf("roipd %s: the exit status was %d and is %d", strings.Join(args, " "), was, is)
			}
		}
	})
}

func TestCompatPrintedJSON(t *testing.T) {
	wantSurfaceKept(t, fromSource((*compat.Source).Printed),
		"roipd status --json: .racks[].name (text)", "roipd drain --json: .module (text)", "roipd fallback --json: .units[] (text)",
		"roipd password --json: .sip_digest (text)", "roipd unit --json: .event = start", "roipd listen --json: .talkers[] (integer)")
}

func TestCompatConfigKeys(t *testing.T) {
	read := func(t *testing.T, b *compatBuild) compat.Surface {
		keys, err := b.code(t).Keys()
		check(t, err)
		return keys
	}
	wantSurfaceKept(t, read,
		"the site's file: /racks/modules/max_peers for the type dmr-master", "the site's file: /records/keep", "the unit's file: /codec = opus")
}

// The keys' tags do not show the checks that follow them, so the release's own files are tried too.
func TestCompatConfigFiles(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, current *compatBuild) {
		folder := t.TempDir()
		check(t, os.CopyFS(folder, os.DirFS(filepath.Join(released.folder, "configs"))))
		released.start(t, "init", "-c", filepath.Join(folder, "first.yaml")).succeed()
		sites, err := filepath.Glob(filepath.Join(folder, "*.yaml"))
		check(t, err)
		for _, path := range sites {
			current.start(t, "check", "-c", path).succeed()
		}
		for _, key := range []string{"site.key", "engine-4.key"} {
			released.start(t, "key", filepath.Join(folder, "fleet", key)).succeed()
		}
		current.start(t, "check", "-c", filepath.Join(folder, "fleet", "site.yaml")).succeed()
		current.start(t, "unit", "--check", "-c", filepath.Join(folder, "fleet", "engine-4.yaml")).succeed()
	})
}

// withToken asks the API with the token in the rack's folder.
func (r *testRack) withToken(rack string) *webUser {
	return &webUser{r, http.Header{"Authorization": {"Bearer " + r.apiClient(rack).Token}}}
}

func TestCompatRoutes(t *testing.T) {
	wantSurfaceKept(t, func(t *testing.T, b *compatBuild) compat.Surface {
		admin := b.runRack(newSite(t, oneRack), "north").withToken("north")
		routes, err := compat.Routes([]byte(admin.want(http.StatusOK, "GET openapi.json", "")))
		check(t, err)
		return routes
	}, "GET /api/v1/calls: the query parameter talkgroup", "GET /api/v1/status: answer 200 .racks[].name",
		"POST /api/v1/talkgroups/{}/revoke: request .override", "POST /api/v1/patches for the role dispatcher")
}

func TestCompatPathsWithoutALogin(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, current *compatBuild) {
		paths, r := released.code(t).OpenPaths(), current.runRack(newSite(t, oneRack), "north")
		if !slices.Contains(paths, "/healthz") {
			t.Errorf("only %q were found in the release, so this check cannot read it", paths)
		}
		for _, path := range paths {
			if status, body := r.get(path); status != http.StatusOK {
				t.Errorf("GET %s: %d %.200s", path, status, body)
			}
		}
	})
}

func TestCompatEventAndAlarmKinds(t *testing.T) {
	wantSurfaceKept(t, fromSource((*compat.Source).Kinds), "the event microphone_opened", "the alarm disk_low")
}

func TestCompatReasonWords(t *testing.T) {
	wantSurfaceKept(t, fromSource((*compat.Source).Words), "bridge.DropReason: the word no_codec", "bridge/link.Reason: the word malformed")
}

func TestCompatDeclaredMetrics(t *testing.T) {
	wantSurfaceKept(t, fromSource((*compat.Source).Metrics), "roipd_vocoder_stalls_total", "roipd_failover_duration_seconds")
}

func TestCompatScrapedMetrics(t *testing.T) {
	wantSurfaceKept(t, func(t *testing.T, b *compatBuild) compat.Surface {
		r := b.runRack(newFleet(t, compatSite).testSite, "north")
		r.awaitMetric(1, "roipd_disk_size_bytes")
		metrics, series := compat.Scraped(r.scrape())
		if unread := metrics.Breaks(b.code(t).Metrics()); len(unread) > 0 {
			t.Errorf("compat.Source.Metrics does not read from %s what its rack serves:\n%s", b.folder, strings.Join(unread, "\n"))
		}
		return series
	}, `roipd_alarms{kind="module_down"}`, `roipd_forward_delay_seconds_bucket{le="0.02"}`)
}

func TestCompatTrunkEnumerations(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, current *compatBuild) {
		breaks, err := released.code(t).TrunkBreaks(current.code(t))
		check(t, err)
		wantNoBreaks(t, breaks)
	})
}
