package main

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/rack/api"
)

// A testRepeater is logged in to a master, and keeps pinging.
type testRepeater struct {
	*socket
	master string
	id     uint32
	cutOff func()
}

// tryRepeater returns nil if the master refuses the password. location is free text for its configuration.
func tryRepeater(tb testing.TB, master string, id uint32, password, location string) *testRepeater {
	tb.Helper()
	s := openSocket(tb, loopback(0))
	salt := s.ask(master, homebrewMessage("RPTL", id, nil), "RPTACK")[len("RPTACK"):]
	proof := sha256.Sum256(slices.Concat(salt, []byte(password)))
	if !bytes.HasPrefix(s.ask(master, homebrewMessage("RPTK", id, proof[:]), ""), []byte("RPTACK")) {
		return nil
	}
	config := bytes.Repeat([]byte(" "), 294)
	copy(config, "N0CALL  430500000439500000010738.50000-095.2500")
	copy(config[50:70], location)
	config[89] = '3' // both slots
	s.ask(master, homebrewMessage("RPTC", id, config), "RPTACK")
	return &testRepeater{s, master, id, s.keepPinging(master, id)}
}

func logInRepeater(tb testing.TB, master string, id uint32, password string) *testRepeater {
	tb.Helper()
	repeater := tryRepeater(tb, master, id, password, "")
	if repeater == nil {
		tb.Fatalf("repeater %d was refused", id)
	}
	return repeater
}

// say sends 20 bursts with no header on slot 1, at 80 dB below a milliwatt, but for those that are lost.
func (r *testRepeater) say(radio, talkGroup uint32, lost ...int) {
	stream := rand.Uint32()
	for i := range 20 {
		burst := binary.BigEndian.AppendUint32([]byte("DMRD"), uint32(i)<<24|radio)
		burst = append(burst, binary.BigEndian.AppendUint32(nil, talkGroup)[1:]...)
		burst = append(binary.BigEndian.AppendUint32(burst, r.id), cmp.Or(byte(i%6), 0x10))
		burst = append(binary.BigEndian.AppendUint32(burst, stream), make([]byte, 33)...)
		if !slices.Contains(lost, i) {
			r.send(r.master, append(burst, 3, 80))
		}
		time.Sleep(60 * time.Millisecond)
	}
	time.Sleep(6 * time.Second) // for the timeout and the hang time
}

// heard returns the talk group of each call that the repeater was sent.
func (r *testRepeater) heard() (talkGroups []int) {
	for _, d := range r.datagrams() {
		if isDMR(d.data) && endsCall(d) {
			talkGroups = append(talkGroups, int(binary.BigEndian.Uint32(d.data[7:])&0xFFFFFF))
		}
	}
	return talkGroups
}

func (r *testRepeater) wantHeard(talkGroups ...int) {
	r.tb.Helper()
	if heard := r.heard(); !slices.Equal(heard, talkGroups) {
		r.tb.Errorf("repeater %d was sent calls to %v, want %v", r.id, heard, talkGroups)
	}
}

func (r *testRepeater) isDismissed() bool {
	return len(opening(r.datagrams(), "MSTCL"))+len(opening(r.datagrams(), "MSTNAK")) > 0
}

func listOf[T any](s *testSite, rack, command string) (list []T) {
	s.tb.Helper()
	check(s.tb, json.Unmarshal([]byte(s.startOn(rack, command, "--json").succeed()), &list))
	return list
}

const twoRacksWithMasters = `version: 1
cluster_key: sixteen characters
racks:
  - {name: north, http: $http, cluster: $cluster, modules: [{name: hill, type: dmr-master, listen: $hill, password: pw, hold_down: 0s, HILL}]}
  - name: south
    address: 127.0.0.2
    http: $http
    cluster: $cluster
    modules:
      - {name: vale, type: dmr-master, listen: $vale, password: other}
      - {name: hub, type: p25-reflector, listen: $hub}
      - {name: node, type: usrp, listen: $node, send: $far}
talkgroups:
  - {id: 1, loop_guard: 0s, radio: [{modules: [hill, vale], tg: 91}]}
  - {id: 2, loop_guard: 0s, radio: [{modules: [hill, vale], tg: 92}], radios: {deny: 666}}
`

func startMasters(t *testing.T, keys string) *testSite {
	s := newSite(t, strings.Replace(twoRacksWithMasters, "HILL", keys, 1))
	s.runCluster("north", "south")
	return s
}

func TestPeersOfEveryRackAreListedAndLoggedOut(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := startMasters(t, "max_peers: 5")
		hill := tryRepeater(t, s.address("hill"), 310001, "pw", "\x1b[2J<b>\n\tHill\xff")
		vale, gateway := logInRepeater(t, s.on("south", "vale"), 310002, "other"), openSocket(t, loopback(0))
		gateway.ask(s.on("south", "hub"), []byte("\xF0W1ABC     "), "\xF0")
		hill.ask(hill.master, homebrewMessage("RPTO", hill.id, bytes.Repeat([]byte("x"), 1000)), "RPTACK")
		hill.say(100, 91, 4, 9)

		peers := listOf[api.Peer](s, "south", "peers")
		if len(peers) != 4 {
			t.Fatalf("the peers are %+v", peers)
		}
		p, about := peers[0], api.PeerAbout{
			Location: "?[2J<b>??Hill?", Options: strings.Repeat("x", 200), ReceiveHz: 430500000, TransmitHz: 439500000, ColourCode: 7, Latitude: 38.5, Longitude: -95.25,
		}
		if p.Module != "hill" || p.Rack != "north" || p.ID != 310001 || p.Callsign != "N0CALL" || p.Address != hill.addr().String() || p.About != about ||
			p.State != "up" || !p.LastHeard.After(p.Since) || *p.Loss != 10 || *p.Jitter > 1 || *p.RSSI != -80 || *p.BER == 0 {
			t.Errorf("the first is %+v", p)
		}
		if p := peers[3]; p.ID != 310002 || p.Loss != nil || p.BER != nil || p.RSSI != nil {
			t.Errorf("a repeater that has sent no voice is %+v", p)
		}
		s.wantDone("north", "10.0 %", "peers")

		s.wantDone("north", "logged out", "kick", "vale", "310002")
		s.wantDone("north", "logged out", "kick", "hub", "W1ABC")
		s.wantRefused("north", 1, `no peer "310002"`, "kick", "vale", "310002")
		s.wantRefused("north", 1, `no module "dale"`, "kick", "dale", "310002")
		s.wantRefused("north", 1, "does not log in", "kick", "node", peers[2].Address)
		if peers := listOf[api.Peer](s, "north", "peers"); len(peers) != 2 || !vale.isDismissed() || hill.isDismissed() {
			t.Errorf("the peers are %+v", peers)
		}
		s.wantAudit("north", "peer_logout", "peer_logout")
	})
}

func TestListedPeersHaveTheirOwnPasswordsAndTalkGroups(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := startMasters(t, `listed_only: true, peers: [
          {id: 1, name: Summit, password: own, talkgroups: [{tg: 91}]}, {id: 2, name: Quarry, talkgroups: [{tg: 92}]}, {id: 3, name: Mill}]`)
		master := s.address("hill")
		if tryRepeater(t, master, 1, "pw", "") != nil || tryRepeater(t, master, 2, "own", "") != nil || tryRepeater(t, master, 4, "pw", "") != nil {
			t.Fatal("a repeater got in with another's password, or without being listed")
		}
		summit, quarry := logInRepeater(t, master, 1, "own"), logInRepeater(t, master, 2, "pw")
		logInRepeater(t, s.on("south", "vale"), 9, "other")
		s.awaitServing("south", "hill", "hill")
		time.Sleep(30 * time.Second)
		s.awaitAlarm("south", api.PeerAbsent, "hill", "repeater 3 (Mill)")

		quarry.cutOff()
		s.awaitServing("south", "hill", "vale")
		s.awaitAlarm("south", api.PeerSilent, "repeater 2 (Quarry)")
		time.Sleep(90 * time.Second)
		s.awaitAlarm("north", api.PeerAbsent, "repeater 2 (Quarry)")
		quarry = logInRepeater(t, master, 2, "pw")
		mill := logInRepeater(t, master, 3, "pw")
		s.awaitServing("south", "hill", "hill")
		s.awaitNoAlarm("south")

		mill.say(100, 91)
		mill.say(100, 92)
		summit.say(100, 92)
		summit.wantHeard(91)
		quarry.wantHeard(92)
		mill.wantHeard()
	})
}

func TestRepeatersChooseAndSubscribe(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := startMasters(t, "peer_options: true, subscribe: 1m")
		talker, chooser, idle := logInRepeater(t, s.address("hill"), 1, "pw"), logInRepeater(t, s.address("hill"), 2, "pw"), logInRepeater(t, s.address("hill"), 3, "pw")
		s.awaitServing("north", "hill", "hill")
		chooser.ask(chooser.master, homebrewMessage("RPTO", 2, []byte("TS1=92,7;TS2=91;VOICE=0")), "RPTACK")
		talker.say(100, 91)
		talker.say(100, 92)
		idle.say(101, 91)
		talker.say(100, 91)
		time.Sleep(time.Minute)
		talker.say(100, 91)
		chooser.wantHeard(92)
		talker.wantHeard(91)
		idle.wantHeard(91)
		s.wantDone("south", "gets tg92/ts1, tg7/ts1, tg91/ts2", "peers")
	})
}

func TestTwoRepeatersWithOneIDAreNamed(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := startMasters(t, "max_peers: 5")
		logInRepeater(t, s.address("hill"), 1, "pw").cutOff()
		first := logInRepeater(t, s.address("hill"), 1, "pw") // a NAT has moved it
		time.Sleep(time.Minute)
		s.awaitNoAlarm("north")
		second := logInRepeater(t, s.address("hill"), 1, "pw")
		s.awaitAlarm("north", api.PeerDuplicate, first.addr().String(), second.addr().String())
		first.cutOff()
		time.Sleep(2 * time.Minute)
		s.awaitNoAlarm("north")
	})
}

func TestRefusalsOfEveryRackAreListedAndLogged(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := newSite(t, strings.Replace(twoRacksWithMasters, "HILL", "radios: {deny: 667}", 1)+"radios: {deny: 668}\n")
		north := s.runCluster("north", "south")[0]
		hill := logInRepeater(t, s.address("hill"), 310001, "pw")
		tryRepeater(t, s.on("south", "vale"), 310002, "pw", "")
		time.Sleep(time.Second)
		hill.say(100, 93)
		hill.say(100, 93)
		hill.say(666, 92)
		hill.say(667, 91)
		hill.say(668, 91)

		var got []string
		for _, r := range listOf[api.Refusal](s, "south", "refusals") {
			got = append(got, fmt.Sprintln(r.Kind, r.Rack, r.Module, r.TalkGroup, r.TG, r.Slot, r.Radio, r.Peer, r.Address == hill.addr().String(), r.Count))
		}
		const want = `barred north hill 1 91 1 668 310001 true 1
barred north hill 1 91 1 667 310001 true 1
barred north hill 2 92 1 666 310001 true 1
unmapped north hill 0 93 1 100 310001 true 2
wrong_password south vale 0 0 0 0 310002 false 1
`
		if strings.Join(got, "") != want {
			t.Errorf("the refusals are\n%s", strings.Join(got, ""))
		}
		north.awaitLog("kind=unmapped module=hill tg=93 slot=1 radio=100 repeater=310001 peer=" + hill.addr().String())
		north.wantMetric(3, "roipd_refusals_total", "kind=barred")
		s.wantDone("north", "wrong_password", "refusals")
	})
}

func TestOnlyPortsAndCredentialsLogRepeatersOut(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		config := func(keys string) string {
			return `version: 1
racks: [{name: north, http: $http, modules: [{name: hill, type: dmr-master, listen: $hill, ` + keys + `}]}]
talkgroups: [{id: 91, loop_guard: 0s, radio: [{modules: hill}]}]
`
		}
		r := startRack(t, config("password: pw, peers: [{id: 3, password: old}]"))
		master := r.address("hill")
		talker, listener, third := logInRepeater(t, master, 1, "pw"), logInRepeater(t, master, 2, "pw"), logInRepeater(t, master, 3, "old")
		r.write(config("password: pw, peers: [{id: 3, password: new}, {id: 1, name: Summit}], radios: {deny: 666}, hang_time: 1s, max_peers: 1, repair: on-demand"))
		r.reload()
		talker.say(666, 91)
		talker.say(100, 91)
		listener.wantHeard(91)
		if talker.isDismissed() || listener.isDismissed() || !third.isDismissed() || tryRepeater(t, master, 3, "new", "") != nil {
			t.Error("want only the repeater whose password changed logged out, and no room for it")
		}
		r.write(config("password: pw") + "radios: {allow: 200-300}\n")
		r.reload()
		talker.say(100, 91)
		talker.say(200, 91)
		listener.wantHeard(91, 91)
		r.write(config("password: changed"))
		r.reload()
		eventually(t, "the repeater to be logged out", talker.isDismissed)
	})
}

func TestAnAgencySeesOnlyItsOwnPeersAndRefusals(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startSharedSite(t)
		logInRepeater(t, r.address("hill"), 310001, "pw").say(100, 93)
		vale := logInRepeater(t, r.address("vale"), 310002, "pw")
		vale.say(200, 94)
		vale.cutOff()
		r.awaitAlarm("north", api.PeerSilent, "310002")
		for account, want := range map[string][2]bool{"fire": {true, false}, "ems": {false, true}, "chief": {true, true}} {
			user := r.logIn(account)
			for _, request := range []string{"GET peers", "GET refusals", "GET status"} {
				answer := user.want(http.StatusOK, request, "")
				seesFire := strings.Contains(answer, "310001") || request == "GET status" && want[0]
				if got := [2]bool{seesFire, strings.Contains(answer, "310002")}; got != want {
					t.Errorf("%s as %s: %s", request, account, answer)
				}
			}
		}
		r.logIn("ems").want(http.StatusForbidden, "DELETE modules/hill/peers/310001", "")
		r.logIn("chief").want(http.StatusNoContent, "DELETE modules/hill/peers/310001", "")
	})
}
