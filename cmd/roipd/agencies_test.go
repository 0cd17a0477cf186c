package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

func startSharedSite(t *testing.T, more ...string) *testRack {
	return startRack(t, strings.NewReplacer(more...).Replace(`version: 1
racks:
  - name: north
    http: $http
    modules:
      - {name: hill, type: dmr-master, listen: $hill, password: pw}
      - {name: vale, type: dmr-master, listen: $vale, password: pw}
talkgroups:
  - {id: 1, name: Fire, agency: fire, shared_with: ems, record: true, radio: [{modules: hill}], rtp: {listen: $rtp, `+exact+`}}
  - {id: 2, agency: fire, shared_with: ems}
  - {id: 3, agency: ems, radio: [{modules: vale}]}
accounts:
`+loginAccount("chief", "role: admin, agency: all")+loginAccount("fire", "role: admin, agency: fire, radio_id: 100")+
		loginAccount("ems", "role: admin, agency: ems, priority: 5")))
}

func TestAGuestMayOnlyTalkAndListen(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startSharedSite(t)
		owner, guest, original := r.logIn("fire"), r.logIn("ems"), string(readFile(t, r.path))
		shared := guest.config().Site.TalkGroups[0]
		for old, next := range map[string]string{`"Fire"`: `"Ours"`, `"record":"true"`: `"record":"false"`, `"name"`: `"radios":{"deny":"100"},"name"`} {
			guest.want(http.StatusForbidden, "POST config/changes", replacing("talkgroups", shared, old, next))
		}
		r.wantFile(original)

		owner.want(http.StatusOK, "POST patches", `{"talkgroups": [1, 2]}`)
		guest.want(http.StatusForbidden, "DELETE patches/2", "")
		guest.want(http.StatusForbidden, "POST patches", `{"talkgroups": [3, 1]}`)
		owner.want(http.StatusOK, "DELETE patches/2", "")
		if audit := guest.want(http.StatusOK, "GET audit", ""); strings.Contains(audit, `"by":"fire"`) {
			t.Errorf("the guest reads what the owner did: %s", audit)
		}

		release := r.keyUp(r.address("rtp"), 'F')
		r.awaitTalkers("north", 0, 1)
		guest.want(http.StatusForbidden, "POST talkgroups/1/revoke", "")
		release()
		r.awaitTalkers("north", 0, 0)
		r.replay(speech(t, 9).file(t), "hill", "--source", "100", "--emergency").succeed()
		r.awaitEmergencies("north", 1)
		guest.want(http.StatusForbidden, "POST talkgroups/1/acknowledge", "")

		headset := guest.headset(2)
		headset.order(`{"ptt": true, "announce": true}`, "denied")
		headset.order(`{"ptt": true}`, "granted")
	})
}

func TestAGuestAddsItsOwnLegAndAcknowledgesItsOwnRadio(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startSharedSite(t, "name: vale,", "name: vale, agency: ems,")
		guest := r.logIn("ems")
		shared := guest.config().Site.TalkGroups[1]
		guest.want(http.StatusForbidden, "POST config/changes", replacing("talkgroups", shared, "}", `,"radio":{"modules":"hill"}}`))
		guest.want(http.StatusOK, "POST config/changes", replacing("talkgroups", shared, "}", `,"radio":{"modules":"vale"}}`))
		r.replay(speech(t, 9).file(t), "vale", "--tg", "2", "--source", "300", "--emergency").succeed()
		r.awaitEmergencies("north", 1)
		guest.want(http.StatusOK, "POST talkgroups/2/acknowledge", "")
	})
}

func TestAnAgencyGivesOutOnlyItsOwnIDsAndPriorities(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		ems := startSharedSite(t).logIn("ems")
		for keys, status := range map[string]int{
			`"radio_id": "100"`: http.StatusForbidden, `"priority": "255"`: http.StatusForbidden, `"radio_id": "300", "priority": "5"`: http.StatusOK,
		} {
			ems.want(status, "POST config/changes", fmt.Sprintf(
				`{"list": "accounts", "dry_run": true, "password": "long enough", "after": {"name": "new", "role": "dispatcher", "agency": "ems", %s}}`, keys))
		}
	})
}

func TestTheLastAdminCannotShutItselfOut(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startSharedSite(t)
		chief, ems := r.logIn("chief"), r.logIn("ems")
		for _, u := range []*webUser{ems, chief} {
			self := u.config().Site.Accounts[0]
			u.want(http.StatusConflict, "POST config/changes", replacing("accounts", self, `"admin"`, `"viewer"`))
			u.want(http.StatusConflict, "POST config/changes", replacing("accounts", self, `"admin"`, `"admin","disabled":"true"`))
			u.want(http.StatusConflict, "POST config/changes", fmt.Sprintf(`{"list": "accounts", "before": %s}`, self))
		}
		accounts := chief.config().Site.Accounts
		chief.want(http.StatusOK, "POST config/changes", replacing("accounts", accounts[1], `"agency":"fire"`, `"agency":"all"`))
		chief.want(http.StatusOK, "POST config/changes", fmt.Sprintf(`{"list": "accounts", "before": %s}`, accounts[0]))
	})
}

func TestPrivateCallsStayWithinAgenciesAndAreRecorded(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r, said := startSharedSite(t, ", shared_with: ems", "", "accounts:\n", "accounts:\n"+loginAccount("police", "role: viewer, agency: police")), speech(t, 18).as(t, codec.AMBE)
		caller, called, toRadio := r.repeater("hill", 1), r.repeater("vale", 2), dmrPackets(t, said, 7, 500)
		transmit(caller, 1, r.address("hill"), toRadio, dmrPrivateFlag)
		transmit(called, 2, r.address("vale"), dmrPackets(t, said, 500, 3), 0)
		r.awaitMetric(1, "roipd_calls_ended_total")
		transmit(caller, 1, r.address("hill"), dmrPackets(t, said, 7, 500), dmrPrivateFlag)
		r.awaitMetric(1, "roipd_packets_dropped_total", "reason=not_allowed")
		if got := opening(called.datagrams(), "DMRD"); len(got) > 0 {
			t.Fatalf("%d packets crossed to another agency", len(got))
		}

		r.write(string(readFile(t, r.path)) + "agencies: {name: ems, private_calls: fire}\n")
		r.reload()
		transmit(caller, 1, r.address("hill"), dmrPackets(t, said, 7, 500), dmrPrivateFlag)
		wantFrames(t, said, radioVoice(called.awaitEnds(1)))
		r.awaitRecords("north", 4)
		for account, want := range map[string]string{"fire": "released not_allowed unmapped", "ems": "released not_allowed", "police": ""} {
			var reasons []string
			page := answerOf[struct{ Calls []json.RawMessage }](r.logIn(account), http.StatusOK, "GET calls?text=private", "")
			for _, call := range page.Calls {
				if reasons = append(reasons, submatch(`"reason":"(\w+)"`, string(call))); !strings.Contains(string(call), `"source":7,"private":true,"destination":500,`) {
					t.Errorf("%s", call)
				}
			}
			if got := strings.Join(reasons, " "); got != want {
				t.Errorf("%s finds %q, want %q", account, got, want)
			}
		}
		r.wantDone("north", "private, to 500", "calls")
	})
}

func TestWhoTakesRecordsAwayIsAudited(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startSharedSite(t)
		r.replay(speech(t, 9).file(t), "hill").succeed()
		call, ems := r.awaitRecords("north", 1)[0], r.logIn("ems")
		ems.want(http.StatusOK, "GET calls/"+call.ID+"/recording", "")
		ems.want(http.StatusOK, "GET calls.csv?talkgroup=1", "")
		ems.want(http.StatusOK, "GET calls.json", "")
		ems.want(http.StatusOK, "GET mappings.csv", "")
		ems.headset(1)
		r.awaitAudited("north", `"action":"listen"`)
		r.wantAudit("north", "login", "recording", "export", "export", "export", "listen")
		if seen := r.logIn("fire").want(http.StatusOK, "GET audit", ""); !strings.Contains(seen, call.ID) || !strings.Contains(seen, "talkgroup=1") {
			t.Errorf("the owner sees %s", seen)
		}
	})
}

func TestListsNameTheRackThatIsDown(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := newSite(t, twoRacks+"talkgroups: [{id: 1}]\naccounts:\n"+loginAccount("chief", "role: admin"))
		chief := s.runRack("north").logIn("chief")
		for _, request := range []string{"GET audit", "GET lamps", "GET talkgroups/1/members"} {
			if _, header, _ := chief.send(request, ""); header.Get(api.MissingHeader) != "south" {
				t.Errorf("%s names %q", request, header.Get(api.MissingHeader))
			}
		}
	})
}

func TestAnImportOverwritesNoEditThatItsPreviewDidNotShow(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, importRack)
		groups, names := writeFile(t, "groups.csv", []byte("Talk Group,Name\n1,Listed\n")), writeFile(t, "names.csv", []byte("Radio ID,Name\n3100001,Listed\n"))
		r.wantDone("north", "dry run", "import", "-m", "hill", groups, "--dry-run")
		r.write(strings.Replace(importRack, "-1+1", "Edited", 1))
		r.reload()
		edited := string(readFile(t, r.path))
		r.wantRefused("north", statusFailure, "preview the list again", "import", "-m", "hill", groups)
		r.wantDone("north", "revision 2", "import", "-m", "hill", groups, "--dry-run")
		r.wantRefused("north", statusFailure, "from revision 1 to 2", "import", "-m", "hill", groups, "--revision", "1")
		r.wantFile(edited)
		r.wantDone("north", `"Edited"`, "import", "-m", "hill", groups)

		r.wantDone("north", "dry run", "import", names, "--dry-run")
		r.wantDone("north", "1 new radio name", "import", writeFile(t, "other.csv", []byte("Radio ID,Name\n3100001,Other\n")))
		r.wantRefused("north", statusFailure, "preview the list again", "import", names)
	})
}

func TestUnsharingTakesTheGuestsLegsAndUnitsOut(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		f := newFleet(t, `version: 1
unit_key: <secret site>
racks: [{name: north, http: $http, units: $units, modules: [{name: vale, type: dmr-master, listen: $vale, password: pw, agency: ems}]}]
talkgroups:
  - {id: 1, agency: fire, shared_with: ems, radio: [{modules: vale}]}
  - {id: 2, agency: ems}
units:
  - {id: 104, agency: ems, talkgroups: [1, 2], public_key: <public one>}
  - {id: 105, agency: ems, talkgroups: 1, public_key: <public other>}
accounts:
`+loginAccount("fire", "role: admin, agency: fire")+loginAccount("chief", "role: admin, agency: all"))
		r := f.run(rackLaunch{})
		fire, chief := r.logIn("fire"), r.logIn("chief")
		fire.want(http.StatusOK, "POST config/changes", replacing("talkgroups", fire.config().Site.TalkGroups[0], `"shared_with":"ems",`, ""))
		if legs, units := r.status("north").TalkGroups[0].Legs, f.units("north"); len(legs) > 0 || fmt.Sprint(units[0].TalkGroups) != "[2]" || !units[1].Disabled {
			t.Errorf("the legs are %v, and the units %+v", legs, units)
		}
		chief.want(http.StatusOK, "POST config/changes", replacing("talkgroups", chief.config().Site.TalkGroups[0], "}", `,"name":"Renamed"}`))
		if audit := fire.want(http.StatusOK, "GET audit", ""); !strings.Contains(audit, `"action":"edit","by":"chief"`) {
			t.Errorf("the owner does not see who changed its talk group: %s", audit)
		}
	})
}
