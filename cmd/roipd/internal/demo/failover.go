package demo

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/client"
	"github.com/roipd/roipd/cmd/roipd/internal/replay"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack"
	"github.com/roipd/roipd/rack/api"
)

const (
	killAfter   = 1500 * time.Millisecond
	clusterPoll = 50 * time.Millisecond
)

const twoRacksTemplate = `# The two racks of "roipd demo". North is the talk group's home, and is killed.
version: 1
cluster_key: the-demo-needs-no-secret
racks:
  - {name: north, http: %d, cluster: %d}
  - name: south
    http: %d
    cluster: %d
    modules:
      - {name: valley, type: dmr-master, listen: %d, password: ` + password + `}
talkgroups:
  - id: 3100
    racks: [north, south]
    radio:
      - {modules: [valley], tg: 91}
    rtp:
      - {send: "%s"}
`

// failover runs north as a process of its own, so that it can really be killed.
func (d *demo) failover() error {
	console, err := d.listen(client.Options{Exact: true}, false)
	if err != nil {
		return err
	}
	p, err := freePorts()
	if err != nil {
		return err
	}
	path := filepath.Join(d.folder, "two-racks.yaml")
	text := fmt.Sprintf(twoRacksTemplate, p.http, p.console, p.vehicles, p.reflector, p.master, console.Addr())
	if err := os.WriteFile(path, []byte(text), 0o666); err != nil {
		return err
	}
	killNorth, err := d.startTwoRacks(path)
	if err != nil {
		return err
	}
	repeater, err := replay.Dial(d.ctx, replay.Target{Type: configs.DMRMaster, Address: loopback(p.master).String(), Password: password, Log: d.log})
	if err != nil {
		return err
	}
	defer repeater.Close()
	defer time.AfterFunc(killAfter, killNorth).Stop()
	sent, err := repeater.Speak(d.ctx, open(fieldSpeech), codec.L16, lmr.Address{TalkGroup: dmrGroup, Slot: 1}, bridge.CallInfo{Source: 3100104, Alias: "Engine 4"})
	if err != nil {
		return err
	}
	return d.result(console.ear, fieldSpeech, "7-rack-killed.wav", Step{
		What: "Two racks: the talk group's home is killed in mid-call, and the other carries on",
		Note: fmt.Sprintf("a pause of %d ms, and %d of %d frames are lost", console.longestPause().Milliseconds(), console.Stats().Concealed, sent),
	})
}

func (d *demo) startTwoRacks(path string) (killNorth func(), err error) {
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	site, err := configs.Load(path)
	if err != nil {
		return nil, err
	}
	north := exec.Command(program, "run", "-c", path, "--rack", "north")
	if err := north.Start(); err != nil {
		return nil, err
	}
	killNorth = func() { _ = north.Process.Kill() } // it may be dead already
	d.closers = append(d.closers, func() { _ = north.Wait() }, killNorth)
	south, err := rack.Start(site, rack.Options{Name: "south", Log: d.log, Version: "demo"})
	if err != nil {
		return nil, err
	}
	d.closers = append(d.closers, south.Close)
	operator, err := rack.Local(&site.Racks[1])
	for end := time.Now().Add(patience); err == nil; time.Sleep(clusterPoll) {
		var status api.Status
		if status, err = operator.Status(d.ctx); err == nil && !slices.ContainsFunc(status.Racks, func(r api.Rack) bool { return r.State != "up" }) {
			return killNorth, nil
		} else if time.Now().After(end) {
			err = fmt.Errorf("the two racks did not meet; see what \"roipd run -c %s --rack north\" says", path)
		}
	}
	return nil, err
}
