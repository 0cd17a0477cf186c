package rack

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/roipd/roipd/rack/internal/engine"
)

func readProjectFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile("../" + path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// captured returns the first group of every match.
func captured(pattern, text string) (groups []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		groups = append(groups, match[1])
	}
	return groups
}

// registeredSeries returns the sorted labels of each of roipd's families, also those that have no series yet.
func registeredSeries() map[string][]string {
	descriptions := make(chan *prometheus.Desc)
	go func() {
		registry := prometheus.NewRegistry()
		engine.NewTimings(registry)
		register(registry, "test", nil)
		registry.Describe(descriptions)
		close(descriptions)
	}()
	series := map[string][]string{}
	for description := range descriptions {
		text := description.String()
		_, labels, _ := strings.Cut(text, "constLabels:")
		if name := captured(`fqName: "(roipd_\w+)"`, text); name != nil {
			series[name[0]] = slices.Sorted(slices.Values(captured(`[{,](\w+)`, labels)))
		}
	}
	return series
}

func TestTheMetricsPageHasEverySeriesAndNoOther(t *testing.T) {
	registered, page := registeredSeries(), readProjectFile(t, "docs/reference/metrics.md")
	for _, written := range captured("`(roipd_[^`]+)`", strings.Join(captured("(?m)^\\| (`roipd_[^|]+)", page), " ")) {
		name, labels, _ := strings.Cut(written, "{")
		if want, exists := registered[name]; !exists {
			t.Errorf("docs/reference/metrics.md has %s twice, or a rack does not have it", name)
		} else if !slices.Equal(slices.Sorted(slices.Values(captured(`(\w+)`, labels))), want) {
			t.Errorf("docs/reference/metrics.md has %s, and its labels are %v", written, want)
		}
		delete(registered, name)
	}
	for name, labels := range registered {
		t.Errorf("docs/reference/metrics.md needs a row for `%s{%s}`", name, strings.Join(labels, ","))
	}
}

func TestEveryAlertHasARunbookEntryAndATest(t *testing.T) {
	rules, tests := readProjectFile(t, "configs/prometheus-rules.yml"), readProjectFile(t, "configs/prometheus-rules_test.yml")
	alerts := captured(`- alert: (\w+)`, rules)
	if entries := captured(`(?m)^## (\w+)`, readProjectFile(t, "docs/howto/runbook.md")); len(alerts) == 0 || !slices.Equal(alerts, entries) {
		t.Errorf("the alerts are %v, and the runbook has %v", alerts, entries)
	}
	for _, alert := range alerts {
		if !strings.Contains(rules, "runbook.md#"+strings.ToLower(alert)+"\n") {
			t.Errorf("%s does not link to its entry", alert)
		}
		if !strings.Contains(tests, "alertname: "+alert+"\n") || !strings.Contains(tests, "alertname: "+alert+", exp_alerts: []") {
			t.Errorf("%s needs a test in which it fires, and one in which it does not", alert)
		}
	}
}

func TestRulesAndDashboardAskForWhatARackHas(t *testing.T) {
	registered := registeredSeries()
	for _, path := range []string{"configs/prometheus-rules.yml", "configs/grafana-dashboard.json", "docs/howto/runbook.md"} {
		for _, selector := range captured(`(roipd_\w+(\{[^}]*\})?)`, readProjectFile(t, path)) {
			name, matchers, _ := strings.Cut(selector, "{")
			labels, exists := registered[strings.TrimSuffix(name, "_bucket")]
			if !exists {
				t.Errorf("%s asks for %s, which a rack does not have", path, name)
			}
			for _, label := range captured(`(\w+)!?=`, matchers) {
				if exists && label != "job" && !slices.Contains(labels, label) {
					t.Errorf("%s asks for %s, which has the labels %v", path, selector, labels)
				}
			}
		}
	}
}
