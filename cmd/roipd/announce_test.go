package main

import (
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

// The talk group's home is not the rack that has the repeaters.
const announcingSite = `version: 1
cluster_key: sixteen-characters-or-more
racks:
  - {name: north, http: $http, cluster: $cluster, modules: [{name: hill, type: dmr-master, listen: $hill, password: pw}]}
  - {name: south, address: 127.0.0.2, http: $http, cluster: $cluster}
talkgroups:
  - id: 91
    racks: [south]
    radio: [{modules: hill}]
    rtp: [{listen: $chief, may_announce: [7, 100-199]}, {send: "127.0.0.1:$ear", codec: ambe}]
`

func TestAnEmergencyBehindAnAnnouncementIsWholeOnEveryRack(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s, said := newSite(t, announcingSite), hiss(684).as(t, codec.AMBE)
		north, ear := s.runCluster("north", "south")[0], s.farEnd("ear")
		events := s.follow("north")
		roipd(t, "talk", hiss(10).file(t), "--to", s.on("south", "chief"), "--announce", "--source", "8")
		if events.awaitEvents(api.CallEnded, 1)[0].Talker.Announcement {
			t.Error("a radio that is not listed has made an announcement")
		}
		time.Sleep(5 * time.Second)
		neighbour := north.repeater("hill", 2)
		go func() {
			for range 12 {
				neighbour.send(s.address("hill"), homebrewMessage("RPTPING", 2, nil))
				time.Sleep(3 * time.Second)
			}
		}()
		startRoipd(t, "talk", speech(t, 850).file(t), "--to", s.on("south", "chief"), "--announce", "--source", "150")
		time.Sleep(time.Second)
		north.replay(said.file(t), "hill", "--emergency", "--source", "5", "--tg", "91").succeed()
		time.Sleep(25 * time.Second)
		for who, heard := range map[string][]byte{"the other rack's listener": payloads(ear.packets(1)), "another repeater": radioVoice(neighbour.datagrams()).data} {
			if !strings.Contains(string(heard), string(said.data)) {
				t.Errorf("%s did not get all of it", who)
			}
		}
	})
}
