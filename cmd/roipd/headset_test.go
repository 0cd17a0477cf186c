package main

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

// say makes a call in real time, and waits until the other has heard every frame of it.
func (h *webHeadset) say(to *webHeadset) {
	h.tb.Helper()
	said := hiss(15).littleEndian()
	h.order(`{"ptt": true}`, "granted")
	for frame := range slices.Chunk(said, 2*codec.FrameSamples) {
		check(h.tb, h.conn.Write(h.tb.Context(), websocket.MessageBinary, frame))
		time.Sleep(codec.FrameDuration)
	}
	h.order(`{"ptt": false}`, "idle")
	h.await("the call at the other console", func() bool { return strings.Contains(to.voice.String(), string(said)) })
	if strings.Contains(h.voice.String(), string(said[:100])) {
		h.tb.Error("the talker heard itself")
	}
}

func TestConsolesOnAnyRacksHearEachOtherThroughAPatch(t *testing.T) {
	t.Parallel()
	racks := newSite(t, threeRacks+`talkgroups:
  - {id: 1, loop_guard: 0s, racks: [north, south]}
  - {id: 2, loop_guard: 0s, racks: [north, south]}
accounts:
`+loginAccount("desk", "role: dispatcher, radio_id: 77")).runCluster("north", "south", "east")
	north, east := racks[0].logIn("desk"), racks[2].logIn("desk") // east has no other reason to follow these talk groups
	first, second, other := north.headset(1), east.headset(1), east.headset(2)
	first.say(second)
	if members := answerOf[[]api.Member](north, http.StatusOK, "GET talkgroups/1/members", ""); len(members) != 2 || members[0].Rack == members[1].Rack {
		t.Errorf("the members are %+v", members)
	}
	if other.voice.String() != "" {
		t.Error("another talk group heard the call")
	}
	second.order(`{"ptt": true, "announce": true}`, "role")
	north.want(http.StatusOK, "POST patches", `{"talkgroups": [1, 2]}`)
	for _, u := range []*webUser{north, east} {
		u.await("the patch", func() bool {
			return answerOf[api.Status](u, http.StatusOK, "GET status", "").TalkGroups[1].PatchedInto == 1
		})
	}
	other.say(first)
}
