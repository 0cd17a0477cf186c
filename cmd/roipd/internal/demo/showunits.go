package demo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack"
)

// One bus has a tunnel on its route.
const tunnelEvery, tunnelLength = 40 * time.Second, 15 * time.Second

// A showUnit is a bus of the showroom.
type showUnit struct {
	ID   bridge.RadioID
	Name string
	Key  unit.Secret
}

const busTemplate = `version: 1
id: %d
key: %s
site_key: %s
talkgroups: [3300]
racks: ["%s"]
heartbeat: {idle: 1s}
modules: [{name: mobile, type: dmr-peer, send: "%s", id: %[1]d, password: ` + password + `}]
radios: [{module: mobile, system: Valley-DMR, channels: [{talkgroup: 3300, tg: 30, slot: 2}]}]
`

// bus starts a unit whose fallback is a DMR radio.
func (c *cast) bus(u showUnit, hasTunnel bool) voice {
	broadband, err := newTunnel(c.site.address("units"), c.log)
	if c.failure = errors.Join(c.failure, err); err != nil {
		return nil
	}
	c.closers = append(c.closers, broadband.port.Close)
	bus, err := c.startUnit(u, fmt.Appendf(nil, busTemplate, u.ID, u.Key.Reveal(), c.site.UnitKey.Public(), broadband.port.Addr(), c.site.address("valley")))
	c.failure = errors.Join(c.failure, err)
	c.scenes = append(c.scenes, func(ctx context.Context) {
		for hasTunnel && pause(ctx, tunnelEvery) {
			broadband.enter(tunnelLength)
		}
	})
	return func(ctx context.Context, speech []byte) error { return bus.Talk(ctx, 3300, open(speech)) }
}

func (c *cast) startUnit(u showUnit, config []byte) (*unit.Unit, error) {
	path := filepath.Join(c.folder, u.Name+".yaml")
	if err := os.WriteFile(path, config, 0o600); err != nil {
		return nil, err
	}
	file, err := configs.LoadUnit(path)
	if err != nil {
		return nil, err
	}
	options := file.Options()
	options.Log, options.Received = c.log, func(unit.Text) bool { return true }
	started, err := unit.Open(options)
	if err == nil {
		c.closers = append(c.closers, rack.StartRadios(file, started, c.log), started.Close)
	}
	return started, err
}
