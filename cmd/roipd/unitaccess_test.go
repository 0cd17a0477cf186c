package main

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/cmd/roipd/internal/cab"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

const agencyFleet = `version: 1
unit_key: <secret site>
racks: [{name: north, http: $http, units: $units}]
talkgroups:
  - {id: 1, agency: fire, rtp: [{listen: $rtp, send: "127.0.0.1:$ear", ` + exact + `}]}
  - {id: 2, agency: police}
units:
  - {id: 104, name: engine, agency: fire, public_key: <public engine>, talkgroups: 1}
  - {id: 105, name: kitchen, agency: fire, public_key: <public kitchen>, talkgroups: 1, may: []}
  - {id: 204, name: cruiser, agency: police, public_key: <public cruiser>, talkgroups: 2}
`

const toNorth = forgiving + "talkgroups: [1, 2]\nracks: 127.0.0.1:$units\n"

func TestUnitWithTheWrongKeyRoleOrAgencyIsRefused(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		f := newFleet(t, agencyFleet)
		rack, ear, voice := f.run(rackLaunch{}), f.farEnd("ear"), unitVoice(t, 25)
		thief := f.startUnit(unitFile(104, "thief") + toNorth)
		thief.awaitLog("a rack refuses this unit")
		f.awaitAudit("north", "the wrong key")
		engine, kitchen, cruiser := f.drive(unitFile(104, "engine")+toNorth), f.drive(unitFile(105, "kitchen")+toNorth), f.drive(unitFile(204, "cruiser")+toNorth)
		for command, failure := range map[string]string{
			"talk 1 " + voice.file(t): "not allowed", "text 1 x": "not allowed", "alarm 1": "not allowed", "call 104 " + voice.file(t): "cannot be reached", "tell 104 x": "cannot be reached",
		} {
			kitchen.do(command, "not allowed")
			cruiser.do(command, failure)
		}
		f.awaitAudit("north", "join a talk group that is not its own", "make this call", "send this text", "raise this alarm", "a unit of another agency")
		if heard := engine.events(cab.Start, cab.Text); len(heard)+len(ear.datagrams()) > 0 || hasAlarm(f.status("north"), api.EmergencyLatched) {
			t.Errorf("the engine got %v, and the console %d packets", heard, len(ear.datagrams()))
		}
		engine.do("talk 1 "+voice.file(t), "")
		if kitchen.awaitEvent(1, cab.End); len(cruiser.events(cab.Start))+len(thief.events(cab.State, cab.Start)) > 0 {
			t.Error("a stranger has heard the call")
		}

		before := len(ear.datagrams())
		engine.order("talk 1 " + unitVoice(t, 3000).file(t))
		ear.await(before + 25)
		f.write(f.withKeys(strings.Replace(agencyFleet, "name: engine,", "name: engine, disabled: true,", 1)))
		rack.reload()
		rack.wantMetric(0, "roipd_talkgroup_active", "talkgroup=1")
		engine.awaitLog("a rack refuses this unit")
		rack.wantMetric(1, "roipd_units", "state=offline")
		for _, key := range f.keys {
			if strings.Contains(rack.stderr.String()+engine.stderr.String()+thief.stderr.String(), key.Reveal()) {
				t.Error("a secret is in a log")
			}
		}
	})
}

func TestUnitCallDoesNotNoticeAFlood(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		f := newFleet(t, agencyFleet)
		rack, ear, said := f.run(rackLaunch{}), f.farEnd("ear"), unitVoice(t, 200)
		engine, stranger := f.drive(unitFile(104, "engine")+toNorth), openSocket(t, loopback(0))
		hello := append(binary.BigEndian.AppendUint32([]byte{0x55, 1, 1}, 104), make([]byte, 56)...)
		packets := append(junk(), hello, hello, hello, hello, append([]byte{0x80, 96}, make([]byte, 60)...), append([]byte{0x55, 2}, hello[2:]...))
		engine.order("talk 1 " + said.file(t))
		for range 150 {
			for _, packet := range packets {
				stranger.send(f.address("units"), packet)
			}
			time.Sleep(codec.FrameDuration)
		}
		engine.wantOutcome("")
		ear.awaitAll(said)
		for _, reason := range []string{"long", "malformed", "unauthenticated", "unsupported"} {
			rack.awaitMetric(1, "roipd_packets_dropped_total", "reason="+reason)
		}
		audit := string(readFile(t, filepath.Join(filepath.Dir(f.path), "data", "north", "audit.jsonl")))
		if failures, lines := strings.Count(audit, "the wrong key"), strings.Count(rack.stderr.String(), "packet dropped"); failures == 0 || failures > 12 || lines > 20 {
			t.Errorf("600 failed logins have left %d audit records and %d log lines", failures, lines)
		}
	})
}

func TestUnitKeysFilesAndCommandsAreChecked(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "a.key")
	public := roipd(t, "key", path)
	info, err := os.Stat(path)
	if check(t, err); roipd(t, "key", path) != public || !strings.HasPrefix(public, "roipd-public1-") || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the key %q has the mode %v, or has changed", public, info.Mode())
	}
	precious := writeFile(t, "notes.txt", []byte("precious"))
	if p := startRoipd(t, "key", precious); p.wait() != statusFailure || string(readFile(t, precious)) != "precious" {
		t.Errorf("a file that is no key: %s", p.stderr.String())
	}
	config := "version: 1\nid: 7\nkey: file:" + path + "\nsite_key: " + public + toNorth
	f := newFleet(t, config)
	if out := roipd(t, "unit", "--check", "-c", f.path); !strings.Contains(out, "ok (unit 7, 2 talk groups, 1 data path, 0 radios)") {
		t.Error(out)
	}
	if p := startRoipd(t, "unit", "-c", f.sibling(config+"hold_dwon: 1s").path); p.wait() != statusFailure || !strings.Contains(p.stderr.String(), `:9: unknown key "hold_dwon"`) {
		t.Error(p.stderr.String())
	}
	v := f.startUnit(config)
	for command, failure := range map[string]string{
		"fly": "is none", "call": "an ID must follow", "alarm now": "an ID must follow", "TALK\t9 " + fieldWAV + "\r": "not one of this unit's", "talk 1 none.wav": "none.wav: no such file",
		"talk " + precious: "notes.txt", "text 1": "1 to 500 bytes", "tell 99999999 x": "an ID up to", strings.Repeat("x", 10000): "more than 4096 bytes",
	} {
		v.do(command, failure)
	}
	v.quit()
}
