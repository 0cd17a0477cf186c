package demo

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge/client"
	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack"
)

const cutAfter = 1500 * time.Millisecond

const fleetTemplate = `# The site of the unit in "roipd demo". Its repeater transmits only while a unit has fallen back.
version: 1
unit_key: %s
racks:
  - name: fleet
    http: %d
    units: %d
    modules:
      - {name: hill, type: dmr-master, listen: %d, password: ` + password + `}
talkgroups:
  - id: 3100
    radio:
      - {modules: [hill], tg: 91, slot: 1, when: fallback}
    rtp:
      - {send: "%s"}
units:
  - {id: 3100104, name: engine-4, public_key: %s, talkgroups: [3100]}
`

const unitTemplate = `# The unit of "roipd demo". Its broadband is a relay that the demo cuts.
version: 1
id: 3100104
key: %s
site_key: %s
talkgroups: [3100]
racks: ["%s"]
modules:
  - {name: mobile, type: dmr-peer, send: "%s", id: 3100104, password: ` + password + `}
radios:
  - {module: mobile, channels: [{talkgroup: 3100, tg: 91, slot: 1}]}
`

func (d *demo) fallback() error {
	console, err := d.listen(client.Options{Exact: true}, false)
	if err != nil {
		return err
	}
	p, err := freePorts()
	if err != nil {
		return err
	}
	broadband, err := newTunnel(loopback(p.vehicles), d.log)
	if err != nil {
		return err
	}
	defer broadband.port.Close()
	sitePath, unitPath := filepath.Join(d.folder, "fleet.yaml"), filepath.Join(d.folder, "engine-4.yaml")
	siteKey, key := unit.NewSecret(), unit.NewSecret()
	if err := errors.Join(
		os.WriteFile(sitePath, fmt.Appendf(nil, fleetTemplate, siteKey.Reveal(), p.http, p.vehicles, p.master, console.Addr(), key.Public()), 0o600),
		os.WriteFile(unitPath, fmt.Appendf(nil, unitTemplate, key.Reveal(), siteKey.Public(), broadband.port.Addr(), loopback(p.master)), 0o600),
	); err != nil {
		return err
	}
	var changed atomic.Pointer[time.Time]
	engine, err := d.startFleet(sitePath, unitPath, func(unit.State) { changed.Store(new(time.Now())) })
	if err != nil {
		return err
	}
	cut := time.Now().Add(cutAfter)
	defer time.AfterFunc(cutAfter, func() { broadband.enter(time.Hour) }).Stop()
	if err := engine.Talk(d.ctx, 3100, open(fieldSpeech)); err != nil {
		return err
	} else if engine.State().Cause == unit.OnData {
		return errors.New("the unit did not fall back")
	}
	return d.result(console.ear, fieldSpeech, "8-unit-falls-back.wav", Step{
		What: "A unit loses its broadband in mid-call, and carries on by its DMR radio",
		Note: fmt.Sprintf("on radio %d ms after the cut, with a pause of %d ms", changed.Load().Sub(cut).Milliseconds(), console.longestPause().Milliseconds()),
	})
}

// startFleet returns when the unit is on its data path, and its radio has logged in.
func (d *demo) startFleet(sitePath, unitPath string, changed func(unit.State)) (*unit.Unit, error) {
	site, err := configs.Load(sitePath)
	if err != nil {
		return nil, err
	}
	file, err := configs.LoadUnit(unitPath)
	if err != nil {
		return nil, err
	}
	r, err := rack.Start(site, rack.Options{Log: d.log, Version: "demo"})
	if err != nil {
		return nil, err
	}
	d.closers = append(d.closers, r.Close)
	options := file.Options()
	options.Log, options.Changed = d.log, changed
	engine, err := unit.Open(options)
	if err != nil {
		return nil, err
	}
	d.closers = append(d.closers, rack.StartRadios(file, engine, d.log), engine.Close)
	for end := time.Now().Add(patience); engine.State() != (unit.State{Path: unit.Primary, Fallback: unit.FirstRadio}); time.Sleep(clusterPoll) {
		if time.Now().After(end) {
			return nil, fmt.Errorf("the unit did not register; see what \"roipd unit -c %s\" says", unitPath)
		}
	}
	return engine, nil
}
