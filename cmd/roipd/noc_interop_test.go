//go:build interop

package main

import (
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
