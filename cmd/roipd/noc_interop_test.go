//go:build interop

package main

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/roipd/roipd/codec"
)

const nocFolder = "../../configs/"

func TestInteropPromtoolPassesTheRulesAndTheMetrics(t *testing.T) {
	promtool := launch{program: "promtool"}
	promtool.start(t, "check", "config", "--lint-fatal", nocFolder+"prometheus.yml").succeed()
	if p := promtool.start(t, "test", "rules", nocFolder+"prometheus-rules_test.yml"); p.wait() != 0 {
		t.Error(p.stdout.String())
	}
	r := startRack(t, threeModeSite)
	r.sayRTP("in", speech(t, 5).as(t, codec.PCMU))
	r.awaitMetric(1, "roipd_calls_ended_total")
	promtool.stdin = strings.NewReader(r.scrape())
	promtool.start(t, "check", "metrics").succeed()
}

// dashboardQueries returns them as Grafana would send them, with its variables filled in.
func dashboardQueries(t *testing.T) (queries []string) {
	var dashboard struct {
		Panels     []struct{ Targets []struct{ Expr string } }
		Templating struct {
			List []struct{ Type, Query string }
		}
	}
	filled := strings.NewReplacer("$job", "roipd", "$talkgroup", ".*", "$__rate_interval", "1m").Replace(string(readFile(t, nocFolder+"grafana-dashboard.json")))
	check(t, json.Unmarshal([]byte(filled), &dashboard))
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, target.Expr)
		}
	}
	for _, variable := range dashboard.Templating.List {
		if series, label, _ := strings.Cut(strings.TrimPrefix(variable.Query, "label_values("), ", "); variable.Type == "query" {
			queries = append(queries, fmt.Sprintf("count by (%s (%s)", label, series))
		}
	}
	return queries
}

func TestInteropPrometheusAnswersEveryQueryOfTheDashboard(t *testing.T) {
	demo := startRoipd(t, "demo", "--serve", "--http", "0", "--json")
	demo.await("its addresses", func() bool { return strings.Contains(demo.stdout.String(), "\n") })
	line, _, _ := strings.Cut(demo.stdout.String(), "\n")
	var targets []string
	for _, metrics := range jsonLines[struct{ Metrics []string }](t, line)[0].Metrics {
		address, err := url.Parse(metrics)
		check(t, err)
		targets = append(targets, address.Host)
	}
	rules, err := filepath.Abs(nocFolder + "prometheus-rules.yml")
	check(t, err)
	config := fmt.Appendf(nil, "global: {scrape_interval: 1s, evaluation_interval: 1s}\nrule_files: [%q]\n"+
		"scrape_configs: [{job_name: roipd, static_configs: [{targets: [%s]}]}]\n", rules, strings.Join(targets, ", "))
	address := loopback(freePort(t))
	prometheus := &testRack{tb: t, url: "http://" + address, process: launch{program: "prometheus"}.start(t,
		"--config.file="+writeFile(t, "prometheus.yml", config), "--storage.tsdb.path="+t.TempDir(), "--web.listen-address="+address)}

	hasData := func(query string) bool {
		var answer struct {
			Data struct{ Result []struct{ Value [2]any } }
		}
		_, body := prometheus.get("/api/v1/query?query=" + url.QueryEscape(query))
		return json.Unmarshal([]byte(body), &answer) == nil &&
			slices.ContainsFunc(answer.Data.Result, func(r struct{ Value [2]any }) bool { return r.Value[1] != "NaN" })
	}
	queries := dashboardQueries(t)
	if len(queries) < 20 {
		t.Fatalf("only %d queries were found", len(queries))
	}
	for _, query := range append(queries, "sum(up) == 2") {
		prometheus.await("data from "+query, func() bool { return hasData(query) })
	}
	prometheus.await("every rule to have been evaluated", func() bool {
		_, body := prometheus.get("/api/v1/rules")
		return strings.Count(body, `"health":"ok"`) == strings.Count(string(readFile(t, rules)), "- alert:")
	})
	demo.signal(os.Interrupt)
	demo.succeed()
	prometheus.await("both racks to be missed", func() bool { return hasData(`count(ALERTS{alertname="RoipdRackDown"}) == 2`) })
}
