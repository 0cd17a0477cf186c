//go:build interop

package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/roipd/roipd/codec"
)

// The namespace has only loopback, so the system refuses every send to another address.
func TestInteropAMemberThatFailsOnEverySendHarmsNoOther(t *testing.T) {
	t.Parallel()
	island, said := newNamespace(t), speech(t, 40).as(t, codec.PCMU)
	site := newSite(t, fmt.Sprintf(twoEntrySite, "", "", "")+`      - {send: "192.0.2.1:5004"}`)
	r, ear := site.run(rackLaunch{launch: launch{network: island}}), island.openSocket(t, site.address("ear"), nil)
	island.openSocket(t, loopback(0), nil).stream(r.address("in"), stockRTP(said))
	ear.awaitVoice(said)
	r.awaitMetric(20, "roipd_packets_dropped_total", "reason=send_failed")
	if lines := strings.Count(r.stderr.String(), "send_failed"); lines == 0 || lines > 4 {
		t.Errorf("%d lines in the log", lines)
	}
}
