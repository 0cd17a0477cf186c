package main

import (
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/roipd/roipd/cmd/roipd/internal/cab"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/rack/api"
)

const messageSite = `version: 1
cluster_key: sixteen-characters-or-more
racks:
  - name: north
    http: $http
    cluster: $cluster
    modules:
      - {name: hill, type: dmr-master, listen: $hill, password: pw, radios: {deny: 666}}
      - {name: trbo, type: ipsc-master, listen: $trbo, id: 999001, password: "1a2b3c"}
      - {name: base, type: usrp, listen: $usrp, send: "127.0.0.1:$analog"}
  - name: south
    address: 127.0.0.2
    http: $http
    cluster: $cluster
    modules: [{name: vale, type: dmr-master, listen: $vale, password: pw}]
talkgroups:
  - {id: 91, radio: [{modules: hill}, {modules: vale, tg: 9, slot: 2}, {modules: base}], rtp: [{send: $ear}]}
  - {id: 92, loop_guard: 0s, radio: [{modules: trbo, tg: 92, slot: 1}, {modules: vale, tg: 92, slot: 1}]}
messages: {id: 5000}
`

// A messageRig is messageSite, with a repeater on each Homebrew master.
type messageRig struct {
	*testSite
	north, south *testRack
	hill, vale   dataRepeater
}

func startMessageRig(t *testing.T, config string) *messageRig {
	t.Helper()
	r := &messageRig{testSite: newSite(t, config)}
	racks := r.runCluster("north", "south")
	r.north, r.south = racks[0], racks[1]
	r.hill, r.vale = loginDataRepeater(t, r.address("hill"), 1), loginDataRepeater(t, r.on("south", "vale"), 3)
	return r
}

func withMessageRig(t *testing.T, config string, test func(t *testing.T, r *messageRig)) {
	t.Helper()
	t.Parallel()
	inMemory(t, func(t *testing.T) { test(t, startMessageRig(t, config)) })
}

// announce has a radio heard, by a position to the site, and waits until both racks know it.
func (r *messageRig) announce(at dataRepeater, slot int, radio int) {
	r.tb.Helper()
	at.say(slot, dataPacket(r.tb, toRadio(dmr.ID(radio), 5000), -1, 4001, northEast))
	r.awaitRadio(radio)
}

func (r *messageRig) awaitRadio(radio int) {
	r.tb.Helper()
	for _, rack := range []string{"north", "south"} {
		eventually(r.tb, fmt.Sprint(rack, " to know radio ", radio), func() bool {
			radios, _ := r.apiClient(rack).HeardRadios(contextOf(r.tb))
			return slices.ContainsFunc(radios, func(h api.HeardRadio) bool { return int(h.ID) == radio })
		})
	}
}

func TestAGroupTextIsRebuiltForEachLegAndKeysNothing(t *testing.T) {
	withMessageRig(t, messageSite, func(t *testing.T, r *messageRig) {
		const words = "=Road shut ✓\n<b>\x1b[2J"
		neighbour, analog, ear := loginDataRepeater(t, r.address("hill"), 2), r.farEnd("analog"), r.farEnd("ear")
		r.hill.say(1, motorolaText(t, toGroup(7, 91), -1, words))
		want := decodeMessages(t, captureFile(t, asDatagrams(motorolaText(t, toGroup(7, 9), -1, words).dmrd(3, 2))))[0]
		if got := r.vale.awaitMessages(1)[0]; got.Destination != 9 || got.Slot != 2 || got.Private || got.Payload != want.Payload || got.Text != words {
			t.Errorf("the other rack's repeater got %+v", got)
		}
		if got := neighbour.awaitMessages(1)[0]; got.Destination != 91 || got.Slot != 1 || got.Source != 7 {
			t.Errorf("the neighbour got %+v", got)
		}
		m := r.awaitStored("south", 1)[0]
		if m.Kind != "text" || m.Text != words || m.TalkGroup != 91 || m.Member != "hill" || m.Peer != 1 || m.State != api.MessageSent || len(m.Deliveries) != 2 {
			t.Errorf("it is stored as %s", asText(m))
		}
		if len(r.hill.messages()) > 0 || len(ear.datagrams()) > 0 || len(radioVoice(analog.datagrams()).data) > 0 {
			t.Error("it went back, or to a member that is not DMR")
		}
		r.north.wantMetric(0, "roipd_calls_total")
		r.wantDone("south", `"=Road shut ✓\n<b>\x1b[2J"`, "messages", "--kind", "text", "--text", "ROAD", "--radio", "7")
		if log := r.north.stderr.String() + r.south.stderr.String(); strings.Contains(log, "Road shut") {
			t.Error("the text is in the log")
		}
	})
}

func asDatagrams(packets [][]byte) (all []datagram) {
	for i, packet := range packets {
		address := netip.MustParseAddrPort(loopback(62031))
		all = append(all, datagram{data: packet, from: address, to: address, at: time.Unix(1e9, 0).Add(time.Duration(i) * dmr.BurstInterval)})
	}
	return all
}

// This one has real processes and sockets, and a real web server.
func TestAConfirmedTextCrossesFromMOTOTRBOToAnotherRackBesideACall(t *testing.T) {
	t.Parallel()
	var posts output
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(&posts, r.Body) }))
	t.Cleanup(server.Close)
	r := startMessageRig(t, messageSite+"webhooks: [{name: cad, messages: text, url: "+server.URL+"}]\naccounts:\n"+loginAccount("desk", "role: viewer"))
	trbo, said := r.north.mototrbo("trbo", 4), distinctAMBE(1, 198)
	events, _ := r.north.logIn("desk").follow()
	r.announce(r.vale, 2, 8)

	call, spoken := trbo.call(toGroup(6, 92), 1, said), make(chan struct{})
	go func() {
		defer close(spoken)
		trbo.play(call)
	}()
	trbo.play(motorolaText(t, toRadio(7, 8), 3, "Gate 4").ipsc(2))
	if got := r.vale.awaitMessages(1)[0]; got.Text != "Gate 4" || !got.Confirmed || got.Sequence != 3 || got.Slot != 2 || got.Destination != 8 {
		t.Errorf("the repeater got %+v", got)
	}
	r.vale.say(2, response(toRadio(8, 7), 0x08|3))
	<-spoken
	if heard := radioVoice(r.vale.awaitEnds(1)).withoutFiller(); string(heard.data) != string(said.data) {
		t.Errorf("%d frames of the call's %d came", heard.frames(), said.frames())
	}
	if m := r.awaitStored("north", 2)[1]; m.State != api.MessageAcknowledged || m.Tries != 1 || m.Member != "trbo" || m.Peer != 4 {
		t.Errorf("it is stored as %s", asText(m))
	}
	if got := trbo.awaitMessages(1); len(got) != 1 || got[0].Kind != direct.Response || got[0].Sequence != 3 || got[0].Slot != 2 || len(r.vale.messages()) != 1 {
		t.Errorf("the MOTOTRBO repeater got %+v", got)
	}
	eventually(t, "the fate in events and webhooks", func() bool {
		return strings.Contains(posts.String(), `"acknowledged"`) && strings.Contains(events.String(), `"acknowledged"`)
	})
	if text := posts.String(); strings.Count(text, `"kind":"message"`) != 1 || strings.Contains(text, "latitude") || !strings.Contains(text, `"text":"Gate 4"`) {
		t.Errorf("the webhook got %s", text)
	}
}

func TestTheSiteSendsInTheRadiosFormAndTriesAgain(t *testing.T) {
	withMessageRig(t, messageSite, func(t *testing.T, r *messageRig) {
		r.wantRefused("north", statusFailure, "has not been heard", "send", "--radio", "8", "hello")
		r.vale.say(2, dataPacket(t, toRadio(8, 5000), 0, 5016, utf16Bytes("hi", binary.BigEndian)))
		r.awaitRadio(8)

		sending := r.startOn("north", "send", "--radio", "8", "Come in")
		got := r.vale.awaitMessages(3)[1:] // the first is the response to its own text
		if got[0].Form != direct.Standard || got[0].Source != 5000 || got[0].Payload != got[1].Payload || got[0].Sequence != got[1].Sequence ||
			got[1].Time.Sub(got[0].Time) < 5*time.Second {
			t.Errorf("the radio got %+v", got)
		}
		r.vale.say(2, response(toRadio(8, 5000), 0x08|got[0].Sequence))
		if out := sending.succeed(); !strings.Contains(out, "acknowledged, 2 tries") {
			t.Errorf("send printed %q", out)
		}

		sending = r.startOn("north", "send", "--radio", "8", "--form", "hytera", "Again")
		r.vale.awaitMessages(4)
		r.vale.say(2, response(toRadio(8, 5000), 0x40|2<<3))
		if sending.wait() != statusFailure || !strings.Contains(sending.stderr.String(), "memory is full") {
			t.Errorf("send printed %q", sending.stderr.String())
		}

		for i, c := range []struct {
			flag   string
			kind   direct.Kind
			answer transmission
		}{
			{"--check", direct.Check, controlBlock(toRadio(8, 5000), checkAnswer)},
			{"--alert", direct.Alert, controlBlock(toRadio(8, 5000), alertAnswer)},
			{"--locate", direct.PositionRequest, dataPacket(t, toRadio(8, 5000), -1, 4001, northEast)},
		} {
			sending = r.startOn("north", "send", "--radio", "8", c.flag)
			if got := r.vale.awaitMessages(5 + i)[4+i]; got.Kind != c.kind || got.Source != 5000 || got.Destination != 8 {
				t.Errorf("%s sent %+v", c.flag, got)
			}
			r.vale.say(2, c.answer)
			sending.succeed()
		}
		r.wantDone("north", "waiting", "send", "--no-wait", "--radio", "8", "--check")
		time.Sleep(20 * time.Second)
		r.wantDone("south", "unanswered, 3 tries", "messages", "--kind", "radio_check")

		r.wantDone("south", "sent", "send", "--talkgroup", "91", "All cars")
		if got := r.hill.awaitMessages(1)[0]; got.Text != "All cars" || got.Confirmed || got.Form != direct.Motorola || got.Destination != 91 {
			t.Errorf("the talk group got %+v", got)
		}
		r.wantDone("south", "waiting", "send", "--no-wait", "--talkgroup", "91", "--radio", "77", "--alert")
		if got := r.hill.awaitMessages(2)[1]; got.Kind != direct.Alert || got.Destination != 77 || !got.Private {
			t.Errorf("a radio that was never heard got %+v", got)
		}
		r.wantRefused("north", statusFailure, "141 characters", "send", "--radio", "8", strings.Repeat("é", 141))
	})
}

func TestAMessageIsGivenUpWithItsRackUnlessThatComesBack(t *testing.T) {
	withMessageRig(t, messageSite, func(t *testing.T, r *messageRig) {
		r.announce(r.vale, 2, 8)
		r.wantDone("south", "waiting", "send", "--no-wait", "--radio", "8", "--check")
		time.Sleep(time.Second)
		machineOf(t).cut(r.north, r.south, true)
		r.north.awaitLog("rack_stopped")
		time.Sleep(time.Second)
		r.wantDone("north", "unknown: rack_stopped", "messages", "--kind", "radio_check")
		machineOf(t).cut(r.north, r.south, false)
		time.Sleep(20 * time.Second)
		r.wantDone("north", "unanswered, 3 tries", "messages", "--kind", "radio_check")
	})
}

func TestAMessageThatWentNowhereTakesNoAnswer(t *testing.T) {
	withMessageRig(t, messageSite, func(t *testing.T, r *messageRig) {
		r.announce(r.vale, 2, 8)
		r.wantDone("south", "", "kick", "vale", "3")
		r.hill.say(1, motorolaText(t, toRadio(7, 8), 3, "Gate 4"))
		time.Sleep(5 * time.Second)
		loginDataRepeater(t, r.on("south", "vale"), 3).say(2, response(toRadio(8, 7), 0x08|3))
		time.Sleep(5 * time.Second)
		r.wantDone("north", "missed: no_peer", "messages", "--kind", "text")
	})
}

func TestTheSiteAnswersForItsOwnIDAloneAndKeepsARetryOnce(t *testing.T) {
	withMessageRig(t, messageSite, func(t *testing.T, r *messageRig) {
		text := motorolaText(t, toRadio(7, 5000), 2, "On scene")
		r.hill.say(1, text)
		r.hill.awaitMessages(2)
		time.Sleep(5 * time.Second)
		r.hill.say(1, text)
		r.hill.awaitMessages(4)
		r.hill.say(1, dataPacket(t, toRadio(7, 5000), -1, 4005, []byte("\x00\x06\xf0\x20\x017\x00\x00")))
		r.hill.awaitMessages(5)
		r.hill.say(1, controlBlock(toRadio(7, 5000), radioCheck))
		r.hill.awaitMessages(6)
		r.hill.say(1, motorolaText(t, toRadio(7, 4999), 3, "For another server"))
		r.hill.say(1, controlBlock(toGroup(7, 91), alarmSignal))
		r.awaitStatus("south", "the emergency", func(s api.Status) bool { return len(s.Emergencies) == 1 && s.Emergencies[0].Source == 7 })
		time.Sleep(5 * time.Second)

		var answers, stored []string
		for _, m := range r.hill.messages() {
			answers = append(answers, fmt.Sprint(m.Kind, m.Sequence, m.Source))
		}
		for _, m := range r.awaitStored("south", 5) {
			stored = append(stored, fmt.Sprint(m.Kind, " ", describeFate(&m)))
		}
		if want := "[response2 5000 text_receipt0 5000 response2 5000 text_receipt0 5000 data0 5000 radio_check_answer0 5000]"; fmt.Sprint(answers) != want {
			t.Errorf("the radio was answered with %v", answers)
		}
		if want := "[text heard, 2 tries registration heard radio_check heard text missed: unmapped alarm sent]"; fmt.Sprint(stored) != want {
			t.Errorf("stored are %q", stored)
		}
		if got := r.vale.messages(); len(got) != 1 || got[0].Kind != direct.Alarm || got[0].Destination != 9 {
			t.Errorf("the other leg got %+v", got)
		}
	})
}

func TestInhibitPassesOnlyWhereItIsAllowed(t *testing.T) {
	withMessageRig(t, messageSite, func(t *testing.T, r *messageRig) {
		r.announce(r.vale, 2, 8)
		for i, allowed := range []string{"[]", "[vale]", "[hill, vale]"} {
			r.write(strings.Replace(messageSite, "{id: 5000}", "{id: 5000, allow_inhibit: "+allowed+"}", 1))
			r.north.reload()
			time.Sleep(5 * time.Second)
			r.hill.say(1, controlBlock(toRadio(7, 8), inhibit))
			m := r.awaitStored("north", 2+i)[1+i]
			if isLast := i == 2; m.Kind != "inhibit" || (m.Reason == "not_allowed") == isLast || (len(r.vale.messages()) == 1) != isLast {
				t.Errorf("with %s: %s", allowed, asText(m))
			}
		}
	})
}

func TestAMessageWaitsForItsSlotAndNoCallWaitsForIt(t *testing.T) {
	withMessageRig(t, messageSite, func(t *testing.T, r *messageRig) {
		trbo, said := r.north.mototrbo("trbo", 4), distinctAMBE(2, 54)
		long := strings.Repeat("long ", 28)
		r.wantDone("north", "waiting", "send", "--no-wait", "--talkgroup", "92", long)
		trbo.await(len(trbo.datagrams()) + 5)
		r.vale.talk(t, toGroup(6, 92), 1, said)
		got := trbo.awaitMessages(1)
		var lastVoice, nextData time.Time
		for _, d := range trbo.heard(0) {
			if d.data[0] == 0x80 {
				lastVoice, nextData = d.at, time.Time{}
			} else if nextData.IsZero() {
				nextData = d.at
			}
		}
		voice := slices.DeleteFunc(trbo.heard(0), func(d datagram) bool { return d.data[0] != 0x80 })
		if heard := ipscVoice(voice).withoutFiller(); string(heard.data) != string(said.data) {
			t.Errorf("%d frames of the call's %d came", heard.frames(), said.frames())
		}
		if pause := nextData.Sub(lastVoice); len(got) != 1 || got[0].Text != long || pause < 2100*time.Millisecond || pause > 3*time.Second {
			t.Errorf("%v after the call came %+v", pause, got)
		}
		r.awaitStored("north", 1)
		r.wantDone("north", "missed on trbo (unsupported)", "send", "--talkgroup", "92", "--form", "hytera", "x")
	})
}

func TestCopiesLoopsAndDamageAreNotPassedOn(t *testing.T) {
	withMessageRig(t, messageSite, func(t *testing.T, r *messageRig) {
		second := loginDataRepeater(t, r.address("hill"), 2)
		text := motorolaText(t, toGroup(7, 91), -1, "once")
		go second.say(1, text)
		r.hill.say(1, text)
		r.vale.awaitMessages(1)
		time.Sleep(2 * time.Second)
		r.vale.say(2, motorolaText(t, toGroup(7, 9), -1, "once")) // as a ring of bridges would bring it back

		damaged := motorolaText(t, toGroup(7, 91), -1, "damaged")
		damaged.blocks[2].Data[3]++
		r.hill.say(1, damaged)
		r.hill.say(1, transmission{text.Call, text.blocks[:2]})
		time.Sleep(2 * time.Second)
		r.hill.say(1, motorolaText(t, toGroup(666, 91), -1, "barred"))
		time.Sleep(2 * time.Second)

		if r.awaitStored("north", 1); len(r.vale.messages()) != 1 {
			t.Errorf("the other leg got %+v", r.vale.messages())
		}
		for _, reason := range []string{"copy", "looped"} {
			if count := r.north.metric("roipd_messages_unrecorded_total", "reason="+reason) + r.south.metric("roipd_messages_unrecorded_total", "reason="+reason); count != 1 {
				t.Errorf("%v are counted as %s", count, reason)
			}
		}
		for _, reason := range []string{"malformed", "short", "not_allowed"} {
			r.north.wantMetric(1, "roipd_module_packets_dropped_total", "module=hill", "reason="+reason)
		}
		r.north.awaitLog("a data packet has a bad CRC")
		r.wantDone("south", "damaged", "refusals")
		r.wantDone("south", "barred", "refusals")
	})
}

func TestPresenceOutlastsARestartAndCarriesPrivateCallsAcrossRacks(t *testing.T) {
	withMessageRig(t, messageSite, func(t *testing.T, r *messageRig) {
		r.announce(r.vale, 2, 8)
		r.north.stop()
		r.south.stop()
		r.runRack("north")
		r.wantDone("north", "22.50000 45.00000", "radios")
		r.wantDone("north", `"coordinates":[45,22.5]`, "radios", "--geojson")
		r.runRack("south")
		r.hill, r.vale = loginDataRepeater(t, r.address("hill"), 1), loginDataRepeater(t, r.on("south", "vale"), 3)
		r.awaitStatus("north", "the other master", func(s api.Status) bool { return s.TalkGroups[0].Legs[1].Serving == "vale" })

		said, answer := distinctAMBE(3, 54), distinctAMBE(4, 36)
		r.hill.talk(t, toRadio(7, 8), 1, said)
		heard := r.vale.awaitEnds(1)
		wantOneCall(t, heard, callIdentity{Protocol: "dmr", Source: 7, Destination: 8, Slot: 2, Private: true})
		r.vale.talk(t, toRadio(8, 7), 2, answer)
		if string(radioVoice(heard).data) != string(said.data) || string(radioVoice(r.hill.awaitEnds(1)).data) != string(answer.data) {
			t.Error("the calls are not bit for bit")
		}
		if calls := r.awaitRecords("south", 2); calls[1].Source != 7 || calls[1].Destination != 8 || calls[1].Frames != 54 || calls[1].Reason != "released" {
			t.Errorf("they are recorded as %s", asText(calls))
		}

		nameless := dmrPackets(t, answer, 7, 8)
		for _, d := range nameless {
			clear(d.data[5:8])
		}
		transmit(r.hill.socket, 1, r.hill.master, nameless[1:len(nameless)-1], dmrPrivateFlag)
		if all := opening(r.vale.awaitEnds(2), "DMRD"); dmr.ReadID(all[len(all)-1].data[5:]) != 9999999 {
			t.Errorf("a call from radio 0 ends with % x", all[len(all)-1].data)
		}

		busy := distinctAMBE(5, 180)
		go r.vale.talk(t, toGroup(6, 9), 2, busy)
		time.Sleep(4 * time.Second) // in which it makes its packets
		r.hill.talk(t, toRadio(7, 8), 2, answer)
		if calls := r.awaitRecords("south", 5); !slices.ContainsFunc(calls, func(c api.Call) bool { return c.Private && c.Reason == "busy" }) {
			t.Errorf("they are recorded as %s", asText(calls))
		}
	})
}

func TestARadioCallsAndWritesToAUnitOnAnotherRack(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		f := newFleet(t, strings.Replace(messageSite, "    cluster: $cluster\n", "    cluster: $cluster\n    units: $units\n", 1)+
			"unit_key: <secret site>\nunits: [{id: 104, name: engine, public_key: <public engine>, talkgroups: 91}]\n")
		f.runCluster("north", "south")
		vale := loginDataRepeater(t, f.on("south", "vale"), 3)
		engine := f.drive(unitFile(104, "engine") + forgiving + "talkgroups: 91\nracks: 127.0.0.1:$units")
		f.awaitUnitState("south", api.UnitOnData)
		engine.do("tell 8 Anybody?", "cannot be reached")

		vale.say(2, motorolaText(t, toRadio(8, 104), 1, "Where are you?"))
		if got := engine.awaitEvent(1, cab.Text); got.Text != "Where are you?" || got.Unit != 8 || vale.awaitMessages(2)[0].Kind != direct.Response {
			t.Errorf("the unit got %+v", got)
		}
		engine.do("tell 8 "+strings.Repeat("At the gate. ", 11)+"Come.", "")
		for i, want := range []int{140, 8} {
			got := vale.awaitMessages(3 + i)[2+i]
			if len(got.Text) != want || got.Source != 104 || !got.Confirmed {
				t.Errorf("the radio got %+v", got)
			}
			vale.say(2, response(toRadio(8, 104), 0x08|got.Sequence))
		}
		vale.say(2, motorolaText(t, toGroup(8, 9), -1, "To all"))
		if got := engine.awaitEvent(2, cab.Text); got.Text != "To all" || got.TalkGroup != 91 {
			t.Errorf("the unit got %+v", got)
		}
		engine.do("text 91 Copy", "")
		if got := vale.awaitMessages(5)[4]; got.Text != "Copy" || got.Destination != 9 || got.Private {
			t.Errorf("the talk group got %+v", got)
		}
		if m := f.awaitStored("south", 5)[1]; m.State != api.MessageAcknowledged || m.Member != "unit:engine" {
			t.Errorf("the unit's text is stored as %s", asText(m))
		}

		said := speech(t, 90)
		engine.do("call 8 "+said.file(t), "")
		heard := vale.awaitEnds(1)
		wantOneCall(t, heard, callIdentity{Protocol: "dmr", Source: 104, Destination: 8, Slot: 2, Private: true, Alias: "engine"})
		wantSpeech(t, said, radioVoice(heard).as(t, codec.L16))
		vale.talk(t, toRadio(8, 104), 2, said.as(t, codec.AMBE))
		if call := engine.awaitEvent(1, cab.End); call.TalkGroup != 0 || call.Unit != 8 || call.Frames != 90 {
			t.Errorf("the unit heard %+v", call)
		}
		wantSpeech(t, said, engine.quit())
		for _, call := range f.awaitRecords("north", 2) {
			if !call.Private || call.Reason != "released" {
				t.Errorf("a call is recorded as %s", asText(call))
			}
		}
	})
}

func TestABrowserCallsARadioAndIsCalled(t *testing.T) {
	withMessageRig(t, messageSite+"accounts:\n"+loginAccount("desk", "role: dispatcher, radio_id: 77"), func(t *testing.T, r *messageRig) {
		r.announce(r.vale, 2, 8)
		desk, said := r.north.logIn("desk"), speech(t, 90)
		h := desk.headsetAt("private-calls/audio")
		desk.want(http.StatusConflict, "GET private-calls/audio", "")
		h.order(`{"ptt": true, "radio": 9}`, "unmapped")
		h.order(`{"ptt": true, "radio": 8}`, "granted")
		for frame := range slices.Chunk(said.littleEndian(), 2*codec.FrameSamples) {
			check(t, h.conn.Write(t.Context(), websocket.MessageBinary, frame))
			time.Sleep(codec.FrameDuration)
		}
		h.order(`{"ptt": false}`, "idle")
		wantSpeech(t, said, radioVoice(r.vale.awaitEnds(1)).as(t, codec.L16))

		r.vale.say(2, controlBlock(toRadio(8, 77), "\x84\x00\x00\x00"))
		if got := r.vale.awaitMessages(1)[0]; got.Kind != direct.CallAnswer || got.Source != 77 {
			t.Errorf("a radio that asks before it calls got %+v", got)
		}
		r.vale.talk(t, toRadio(8, 77), 2, said.as(t, codec.AMBE))
		h.await("the call", func() bool { return strings.HasSuffix(h.news.String(), `{"caller":8}{"caller":0}`) })
		h.await("its voice", func() bool { return len(h.voice.String()) == len(said.data) })
		r.awaitRecords("south", 3)
	})
}

func TestAnAgencySeesAndReachesOnlyItsOwnRadios(t *testing.T) {
	racks, _, _ := strings.Cut(messageSite, "talkgroups:")
	config := strings.NewReplacer("{name: hill,", "{name: hill, agency: fire,", "{name: vale,", "{name: vale, agency: bus,").Replace(racks) + `talkgroups:
  - {id: 1, agency: fire, radio: [{modules: hill}]}
  - {id: 2, agency: bus, radio: [{modules: vale}]}
messages: {id: 5000}
accounts:
` + loginAccount("fire", "role: dispatcher, agency: fire") + loginAccount("bus", "role: viewer, agency: bus")
	withMessageRig(t, config, func(t *testing.T, r *messageRig) {
		fire, bus := r.north.logIn("fire"), r.north.logIn("bus")
		events, _ := fire.follow()
		r.announce(r.hill, 1, 7)
		r.announce(r.vale, 1, 8)
		r.vale.say(1, motorolaText(t, toGroup(8, 2), -1, "bus only"))
		r.hill.say(1, motorolaText(t, toGroup(7, 1), -1, "fire only"))
		r.hill.say(1, motorolaText(t, toRadio(7, 8), -1, "over the wall"))
		all := r.awaitStored("north", 5)
		if all[4].Reason != "not_allowed" || len(r.vale.messages()) > 0 {
			t.Errorf("a text to another agency's radio: %s", asText(all[4]))
		}
		for _, seen := range []string{fire.want(http.StatusOK, "GET messages", ""), events.String()} {
			if strings.Contains(seen, `"source":8`) || !strings.Contains(seen, "fire only") || !strings.Contains(seen, "latitude") {
				t.Errorf("fire sees %s", seen)
			}
		}
		if seen := bus.want(http.StatusOK, "GET messages", ""); strings.Contains(seen, `"source":7`) {
			t.Errorf("bus sees %s", seen)
		}
		if radios := answerOf[[]api.HeardRadio](fire, http.StatusOK, "GET radios", ""); len(radios) != 1 || radios[0].ID != 7 || radios[0].TalkGroup != 1 {
			t.Errorf("fire sees %s", asText(radios))
		}
		fire.want(http.StatusNotFound, "GET messages/"+all[2].ID, "")
		fire.want(http.StatusNotFound, "POST messages", `{"radio": 8, "text": "x"}`)
		fire.want(http.StatusNotFound, "POST messages", `{"talkgroup": 2, "text": "x"}`)
		fire.want(http.StatusBadRequest, "POST messages", `{"radio": 7, "kind": "inhibit"}`)
		bus.want(http.StatusForbidden, "POST messages", `{"radio": 8, "text": "x"}`)
		fire.want(http.StatusAccepted, "POST messages", `{"radio": 7, "text": "x"}`)

		first := answerOf[api.MessagePage](fire, http.StatusOK, "GET messages?limit=1&kind=text&radio=7&text=o", "")
		second := answerOf[api.MessagePage](fire, http.StatusOK, "GET messages?limit=1&kind=text&radio=7&text=only&page="+first.Next, "")
		if len(second.Messages) != 1 || second.Messages[0].Text != "fire only" {
			t.Errorf("the pages are %s and %s", asText(first), asText(second))
		}
	})
}
