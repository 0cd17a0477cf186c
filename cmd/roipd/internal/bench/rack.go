//go:build linux

package bench

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

// Rack is a roipd that is started for the run, with a config made for the load.
type Rack struct {
	// Command runs a rack, once "-c FILE" has been added.
	Command []string
	// Keys are more keys of the rack, in YAML's flow style: "overload: {max_cpu: 0}".
	Keys []string
}

func (Rack) String() string { return "roipd" }

func (r Rack) Start(ctx context.Context, setup *Setup) (*Site, error) {
	c := &rackConfig{Setup: setup, site: &Site{Password: rand.Text()[:16]}, ports: map[string]netip.AddrPort{}}
	text, path := c.render(r.Keys), filepath.Join(setup.Folder, "site.yaml")
	if err := cmp.Or(c.err, os.WriteFile(path, []byte(text), 0o600)); err != nil {
		return nil, err
	}
	began := time.Now()
	rack, err := startChild(setup.Cores, "rack ready", r.Command[0], slices.Concat(r.Command[1:], []string{"-c", path})...)
	if err != nil {
		return nil, err
	}
	if c.site.Started, err = rack.costOfWaiting(ctx, began, 0); err != nil {
		return rack.abandon(err)
	}
	c.site.Process, c.site.Stop = rack.Process, rack.stop
	c.site.Reload = func(ctx context.Context) (Cost, error) {
		oneMore := fmt.Sprintf("  - {id: %d}\n", TalkGroup(setup.Calls+setup.Idle))
		used, err := rack.cpu()
		if err = cmp.Or(err, os.WriteFile(path, []byte(text+oneMore), 0o600)); err != nil {
			return Cost{}, err
		}
		rack.expect("config reloaded")
		began := time.Now()
		if err := rack.command.Process.Signal(syscall.SIGHUP); err != nil {
			return Cost{}, err
		}
		return rack.costOfWaiting(ctx, began, used)
	}
	return c.site, nil
}

func (c *child) costOfWaiting(ctx context.Context, began time.Time, usedBefore time.Duration) (Cost, error) {
	if err := c.await(ctx, nil); err != nil {
		return Cost{}, err
	}
	used, err := c.cpu()
	return Cost{Seconds: time.Since(began).Seconds(), CPUSeconds: (used - usedBefore).Seconds()}, err
}

// rackConfig writes a rack's config, and notes its ports in the site.
type rackConfig struct {
	*Setup
	site            *Site
	ports           map[string]netip.AddrPort // by module
	modules, groups strings.Builder
	err             error
}

func (c *rackConfig) render(keys []string) string {
	for call := range c.Calls {
		c.addCall(call)
	}
	if c.Idle > 0 {
		module, nowhere := c.module(DMR, "idle"), c.reserve()
		c.site.Idle = c.ports[module]
		for i := c.Calls; i < c.Calls+c.Idle; i++ {
			fmt.Fprintf(&c.groups, "  - {id: %d, radio: [{modules: %s, slot: %d}], rtp: [{send: %d}]}\n", TalkGroup(i), module, Slot(i), nowhere.Port())
		}
	}
	text := fmt.Sprintf("version: 1\nracks:\n  - name: bench\n    http: %d\n", c.reserve().Port())
	for _, key := range keys {
		text += "    " + key + "\n"
	}
	return text + "    modules:\n" + c.modules.String() + "talkgroups:\n" + c.groups.String()
}

func (c *rackConfig) reserve() netip.AddrPort {
	port, err := c.Ports.Reserve()
	c.err = cmp.Or(c.err, err)
	return port
}

// module adds a module, unless it is there, and returns its name.
func (c *rackConfig) module(link Link, which string) string {
	name := fmt.Sprintf("%s-%s", link, which)
	if c.ports[name].IsValid() {
		return name
	}
	keys := fmt.Sprintf("type: p25-reflector, max_peers: %d", c.Listeners+1)
	switch link {
	case DMR:
		keys = fmt.Sprintf("type: dmr-master, max_peers: %d, password: %q", c.Listeners+1, c.site.Password)
	case IPSC:
		keys = fmt.Sprintf("type: ipsc-master, id: 1, star: true, max_peers: %d, password: %q", min(c.Listeners+1, maxListeners), ipscKeyDigits(c.site.Password))
	case OpenBridge:
		keys = fmt.Sprintf("type: openbridge, id: 1, send: %d, password: %q", c.reserve().Port(), c.site.Password)
	}
	c.ports[name] = c.reserve()
	fmt.Fprintf(&c.modules, "      - {name: %s, listen: %d, %s}\n", name, c.ports[name].Port(), keys)
	return name
}

func (c *rackConfig) addCall(call int) {
	var legs, entries []string
	var exposed []netip.AddrPort
	leg := func(link Link) netip.AddrPort {
		module := c.module(link, fmt.Sprint(call/link.callsPerPort()))
		text := fmt.Sprintf("{modules: %s}", module)
		if link == DMR || link == IPSC {
			text = fmt.Sprintf("{modules: %s, slot: %d}", module, Slot(call))
		}
		if !slices.Contains(legs, text) {
			legs, exposed = append(legs, text), append(exposed, c.ports[module])
		}
		return c.ports[module]
	}
	entry := func(keys string) netip.AddrPort {
		port := c.reserve()
		entries = append(entries, fmt.Sprintf("{listen: %d%s}", port.Port(), keys))
		exposed = append(exposed, port, netip.AddrPortFrom(port.Addr(), port.Port()+1))
		return port
	}
	if c.From == RTP {
		c.site.Talk = append(c.site.Talk, entry(""))
	} else {
		c.site.Talk = append(c.site.Talk, leg(c.From))
	}
	if c.To == RTP {
		var ears []string
		for _, ear := range c.Ears[call] {
			ears = append(ears, fmt.Sprint(ear.Port()))
		}
		entry(fmt.Sprintf(", codec: %s, send: [%s]", c.heard(), strings.Join(ears, ", ")))
	} else {
		c.site.Listen = append(c.site.Listen, leg(c.To))
	}
	if call == 0 {
		c.site.Exposed = exposed
	}
	fmt.Fprintf(&c.groups, "  - {id: %d, radio: [%s], rtp: [%s]}\n", TalkGroup(call), strings.Join(legs, ", "), strings.Join(entries, ", "))
}
