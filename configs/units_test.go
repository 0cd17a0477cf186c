package configs

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge/unit"
)

// fleetExample copies an example beside the keys that it needs, with one change.
func fleetExample(t *testing.T, name, from, to string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("fleet", name))
	if err != nil || !strings.Contains(string(text), from) {
		t.Fatalf("%s has no %q: %v", name, from, err)
	}
	folder := t.TempDir()
	for file, data := range map[string]string{
		name: strings.Replace(string(text), from, to, 1), "site.key": unit.NewSecret().Reveal() + "\n", "engine-4.key": unit.NewSecret().Reveal() + "\r\n",
	} {
		if err := os.WriteFile(filepath.Join(folder, file), []byte(data), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return filepath.Join(folder, name)
}

func TestTheFleetExamplesLoad(t *testing.T) {
	site, err := Load(fleetExample(t, "site.yaml", "", ""))
	if err != nil {
		t.Fatal(err)
	}
	if !site.TalkGroups[0].Legs[0].IsFallback() || len(site.Units[0].May) != 4 || len(site.Units[1].May) != 0 {
		t.Errorf("the units are %+v", site.Units)
	}
	file, err := LoadUnit(fleetExample(t, "engine-4.yaml", "", ""))
	if err != nil {
		t.Fatal(err)
	}
	o := file.Options()
	if o.ID != site.Units[0].ID || o.Service.Paths[1].Interface != "wwan0" || o.Service.Paths[1].Racks[0] != "192.0.2.1:5600" ||
		o.Radios[0].Channels[0] != (unit.Channel{TalkGroup: 3100, Name: "Fire 1"}) || o.OpenMicrophone != time.Minute ||
		o.Timers != (unit.Timers{Idle: 25 * time.Second, Quick: 100 * time.Millisecond, Misses: 4, Window: 10 * time.Second}) {
		t.Errorf("the options are %+v", o)
	}
}

func TestErrorsOfUnitsNameLineCauseAndCure(t *testing.T) {
	const public = "roipd-public1-bMrpI2AXPr2vm8_KWs-acHm1SNqbleb2QwVqybI1hW8"
	secret := unit.NewSecret().Reveal()
	for name, cases := range map[string][]struct{ from, to, want string }{
		"site.yaml": {
			{"unit_key: file:site.key", "", ":11: units: a rack that takes units needs the site's unit_key"},
			{"file:site.key", public, ":5: unit_key: it is a public key, where the secret belongs"},
			{public, secret, ":31: public_key: it is a secret, where the public key belongs"},
			{"units: 5600", "", "units: no rack has a port for them"},
			{"units: 5600", "units: 62031", "62031, is also"},
			{"id: 3100900", "id: 3100104", ":32: the unit on line 27 has this id or name too"},
			{"name: kitchen", `name: "3100104"`, ":32: the unit on line 27 has this id or name too"},
			{"roipd-public1-zcoh5jWdkgUWi-BYr0Yr6bzbe_2tVmXcVvhueEnbd18", public, ":37: public_key: the unit on line 27 has it too"},
			{"engine-4\n    agency: fire", "engine-4\n    agency: police", `:30: talkgroups: there is no talk group 3100 that is open to this unit's agency, "police"`},
			{"may: []", "may: [tlak]", `:36: may: "tlak" is not known; did you mean "talk"?`},
			{"when: fallback", "when: sometimes", `:21: when: "sometimes" is not known`},
		},
		"engine-4.yaml": {
			{"version: 1", "version: 2", ":2: version 2 is not known"},
			{"file:engine-4.key", "hunter2", ":5: key: it is not a secret key"},
			{`"490154203237518"`, "4901", ":7: imei:"},
			{"imei: ", "mac: ", ":7: mac:"},
			{"talkgroups: [3100]", "talkgroups: [3100, 3100]", ":8: talkgroups: one is listed twice"},
			{`racks: ["192.0.2.1:5600"]`, "", `"racks" is missing`},
			{"{interface: wlan0}", `{racks: ["a:1", "b:1"]}`, ":12: racks: this path has 2, and the unit 1"},
			{"- {interface: wlan0}", "- {}\n  - {}\n  - {}", "data paths"},
			{"hold_down: 10s", "heartbeat: {misses: 1}", ":15: misses: 1 is out of range"},
			{"hold_down: 10s", "codec: opus\npacket: 60ms", ":16: packet: Opus goes in packets of 20ms"},
			{"module: mobile", "module: mobil", `:22: there is no module "mobil"; did you mean "mobile"?`},
			{"talkgroup: 3100", "talkgroup: 9", ":25: talkgroup: 9 is not one of the unit's"},
		},
	} {
		for _, c := range cases {
			path := fleetExample(t, name, c.from, c.to)
			_, err := Load(path)
			if name != "site.yaml" {
				_, err = LoadUnit(path)
			}
			if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), secret) || strings.Contains(err.Error(), "hunter2") {
				t.Errorf("%s with %q: got %v, want %q", name, c.to, err, c.want)
			}
		}
	}
}

func TestTheWrongKindOfFileGetsOneError(t *testing.T) {
	_, asSite := Load(fleetExample(t, "engine-4.yaml", "", ""))
	_, asUnit := LoadUnit(fleetExample(t, "site.yaml", "", ""))
	for want, err := range map[string]error{":6: this is a unit's file": asSite, ":5: this is a site's file": asUnit} {
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v, want only %q", err, want)
		}
	}
}
