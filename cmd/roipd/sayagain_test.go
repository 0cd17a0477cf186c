package main

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
)

const sayAgainSite = `version: 1
racks: [{name: a, http: $http, modules: [{name: hill, type: dmr-master, listen: $hill, password: pw, say_again: 9990}]}]
talkgroups:
  - {id: 91, agency: fire, history: 2s, record: true, radio: [{modules: hill}], rtp: [{listen: $in, codec: ambe}]}
`

func TestSayAgainReachesIntoTheRecordings(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		pause      time.Duration
		old, fresh string // a change of the config after the call
		isReplayed bool
	}{
		"for a call that the history has let go":    {pause: time.Minute, isReplayed: true},
		"for the start of a long call":              {pause: 0, old: "history: 2s", fresh: "history: 20s", isReplayed: true},
		"not further than say_again_for":            {pause: time.Minute, old: "record:", fresh: "repair: {say_again_for: 30s}, record:"},
		"not past the repair policy":                {pause: time.Minute, old: "record:", fresh: "repair: {calls: emergency}, record:"},
		"not for a radio that the talk group bars":  {pause: time.Minute, old: "record:", fresh: "radios: {deny: 7}, record:"},
		"not for what another agency once recorded": {pause: time.Minute, old: "agency: fire", fresh: "agency: ems"},
	} {
		t.Run(name, func(t *testing.T) {
			inMemory(t, func(t *testing.T) {
				said := speech(t, 144).as(t, codec.AMBE)
				request := dmrPackets(t, said.part(0, 18), 7, 9990)
				r := startRack(t, sayAgainSite)
				r.sayRTP("in", said)
				time.Sleep(time.Second)
				r.write(strings.Replace(sayAgainSite, c.old, c.fresh, 1))
				r.reload()
				time.Sleep(c.pause + 2*time.Second)
				asker := r.repeater("hill", 1)
				transmit(asker, 1, r.address("hill"), request, dmrPrivateFlag)
				time.Sleep(5 * time.Second)
				replay := slices.DeleteFunc(opening(asker.datagrams(), "DMRD"), func(d datagram) bool { return !isOnSlot(2)(d.data) })
				if c.isReplayed {
					wantFrames(t, said, radioVoice(replay))
				} else if len(replay) > 0 {
					t.Errorf("%d packets were replayed", len(replay))
				}
			})
		})
	}
}

func TestSayAgainNeverPlaysAnOlderCallForOneThatWasNotKept(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		said := speech(t, 36).as(t, codec.AMBE)
		request := dmrPackets(t, said.part(0, 18), 7, 9990)
		r := startRack(t, sayAgainSite)
		r.sayRTP("in", said)
		time.Sleep(time.Minute)
		r.write(strings.Replace(sayAgainSite, "record: true", "record: false", 1))
		r.reload()
		r.sayRTP("in", said)
		time.Sleep(time.Minute)
		asker := r.repeater("hill", 1)
		transmit(asker, 1, r.address("hill"), request, dmrPrivateFlag)
		time.Sleep(5 * time.Second)
		if replay := opening(asker.datagrams(), "DMRD"); len(replay) > 0 {
			t.Errorf("%d packets were replayed", len(replay))
		}
		r.awaitLog("there is no call that may be said again")
	})
}
