//go:build interop

package main

import (
	"cmp"
	"testing"
	"time"

	"github.com/roipd/roipd/lmr/dmr"
)

type signallingCase struct {
	Name, TSBK, TSDU      string
	Source, Target, Group dmr.ID
	V24                   string `json:"v24_frame"`
}

type signallingCases struct {
	Built, Quantar []signallingCase
	OffAir         []signallingCase `json:"off_air"`
}

func TestInteropP25SignallingFromAnFNE(t *testing.T) {
	cases := readReference[signallingCases](t, "p25-signalling/tsbk.json")
	withSignallingRig(t, func(t *testing.T, r *messageRig, fne *simulatedFNE) {
		relay := openSocket(t, loopback(0))
		for i, c := range cases.Built {
			fne.sayFrame(c.Source, fromHexText(t, c.TSDU))
			time.Sleep(6 * time.Second)
			m, to := r.awaitStored("north", i+1)[i], cmp.Or(c.Target, c.Group)
			if dmr.ID(m.Source) != c.Source || dmr.ID(m.Destination) != to || m.Kind == "command" {
				t.Errorf("%s is stored as %s", c.Name, asText(m))
			}
			relay.send(relay.addr().String(), fne.last)
			if found := relay.awaitMessages(i + 1)[i]; found.Payload != c.TSBK || dmr.ID(found.Source) != c.Source || string(found.Kind) != string(m.Kind) {
				t.Errorf("%s is decoded as %+v", c.Name, found)
			}
		}
		for _, c := range cases.OffAir {
			fne.say(1, fromHexText(t, c.TSBK))
		}
		r.north.wantMetric(float64(len(cases.OffAir)), "roipd_module_packets_dropped_total", "module=county", "reason=unsupported")
	})
}
