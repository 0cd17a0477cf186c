package main

import (
	"strings"
	"testing"
)

func TestUnitTakesItsSecondRadioWhenTheFirstIsDown(t *testing.T) {
	t.Parallel()
	f := newFleet(t, strings.Replace(fleetConfig, "when: fallback", "when: always", 1))
	f.run(rackLaunch{})
	ear, said := f.farEnd("ear"), unitVoice(t, 50)
	engine := f.startUnit(unitFile(104, "engine") + `talkgroups: 1
racks: "127.0.0.1:$nobody"
modules:
  - {name: unlinked, type: dmr-peer, send: "127.0.0.1:$silent", id: 104, password: pw}
  - {name: mobile, type: usrp, listen: $radio, send: "127.0.0.1:$leg"}
radios: [{module: unlinked, channels: [{talkgroup: 1}]}, {module: mobile, channels: [{talkgroup: 1}]}]
`)
	engine.awaitState("second radio", "none")
	engine.order("talk 1 " + said.file(t))
	engine.wantOutcome("")
	ear.awaitAll(said)
}

func TestUnitWithNoRadioTakesTheOtherVoIPService(t *testing.T) {
	t.Parallel()
	other := newFleet(t, strings.Replace(fleetConfig, "<secret site>", "<secret other>", 1))
	other.run(rackLaunch{})
	ear, said := other.farEnd("ear"), unitVoice(t, 50)
	engine := other.startUnit(unitFile(104, "engine") + forgiving + `talkgroups: 1
racks: "127.0.0.1:$nobody"
voip: {site_key: <public other>, racks: "127.0.0.1:$units"}
`)
	engine.awaitState("voip", "none")
	engine.order("talk 1 " + said.file(t))
	engine.wantOutcome("")
	ear.awaitAll(said)
}
