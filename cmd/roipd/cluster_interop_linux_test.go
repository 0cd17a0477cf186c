//go:build interop

package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
)

// A lan is two servers, 192.0.2.1 and 192.0.2.2, on a switch whose own address is 192.0.2.100.
type lan struct {
	tb           testing.TB
	hub          *network
	servers      [2]*network
	north, south *testRack
}

func (l *lan) run(n *network, command string) string {
	l.tb.Helper()
	words := strings.Fields(command)
	return launch{program: words[0], network: n}.start(l.tb, words[1:]...).succeed()
}

func newLAN(tb testing.TB, config string) *lan {
	l := &lan{tb: tb, hub: newNamespace(tb)}
	for _, command := range []string{"ip link add hub type bridge", "ip address add 192.0.2.100/24 dev hub", "ip link set hub up"} {
		l.run(l.hub, command)
	}
	site := newSite(tb, config)
	for i, name := range bothRacks {
		n := newNamespace(tb)
		l.run(l.hub, fmt.Sprintf("ip link add %s up master hub type veth peer eth0 netns %s", name, n.path))
		l.run(n, fmt.Sprintf("ip address add 192.0.2.%d/24 dev eth0", i+1))
		l.run(n, "ip link set eth0 up")
		l.servers[i], l.north = n, l.south
		l.south = site.sibling(config).run(rackLaunch{launch: launch{network: n}, name: name, http: fmt.Sprintf("192.0.2.%d:9480", i+1), hasTLS: strings.Contains(config, " tls: ")})
	}
	awaitCluster(l.north, l.south)
	return l
}

// isolate keeps the servers from each other, but not from the switch.
func (l *lan) isolate(state string) {
	for _, name := range bothRacks {
		l.run(l.hub, "bridge link set dev "+name+" isolated "+state)
	}
}

const splitConfig = `version: 1
cluster_key: sixteen-characters-or-more
racks: [{name: north, address: 192.0.2.1}, {name: south, address: 192.0.2.2}]
talkgroups:
  - id: 1
    racks: [north]
    rtp: [{listen: 5004, allow: 192.0.2.100, codec: l16, timeout: 5s}, {send: "192.0.2.100:5006", codec: l16, catch_up: false}]
`

func TestInteropASplitHealsByItself(t *testing.T) {
	t.Parallel()
	l := newLAN(t, splitConfig)
	ear, talker := l.hub.openSocket(t, "192.0.2.100:5006", nil), l.hub.openSocket(t, "192.0.2.100:0", nil)
	call := func(rack string) []rtpPacket {
		said, skip := hiss(50), len(ear.datagrams())
		talker.stream(rack+":5004", stockRTP(said))
		return ear.wantUnbroken(skip, said)
	}
	l.isolate("on")
	cut := time.Now()
	l.south.awaitMetric(1, "roipd_talkgroup_home")
	call("192.0.2.1")
	call("192.0.2.2")
	last := call("192.0.2.2")[49]
	for i, r := range []*testRack{l.north, l.south} {
		r.write(fmt.Sprintf("%s  - {id: %d}\n", splitConfig, 10+i))
		r.reload()
	}
	time.Sleep(time.Until(cut.Add(40 * time.Second)))

	l.isolate("off")
	healed := time.Now()
	eventually(t, "one home", func() bool { return l.south.metric("roipd_talkgroup_home", "talkgroup=1") == 0 })
	t.Logf("one home after %v", time.Since(healed))
	awaitFile(l.north, splitConfig+"  - {id: 11}\n")
	if took := time.Since(healed); took > 3*time.Second {
		t.Errorf("the racks agreed after %v", took)
	}
	t.Logf("one config after %v", time.Since(healed))
	l.north.awaitMetric(1, "roipd_alarms", "kind=config_conflict")
	l.north.wantMetric(1, "roipd_talkgroup_home", "talkgroup=1")
	if next := call("192.0.2.2")[0]; next.SSRC != last.SSRC || next.SequenceNumber != last.SequenceNumber+1 {
		t.Errorf("packet %d follows %d", next.SequenceNumber, last.SequenceNumber)
	}
}

func example(tb testing.TB, name string) string {
	return string(readFile(tb, filepath.Join("..", "..", "configs", name)))
}

// float starts keepalived on north and then, once that has the address, on south.
func (l *lan) float() {
	for i, n := range l.servers {
		config := writeFile(l.tb, "keepalived.conf", []byte(example(l.tb, "keepalived.conf")))
		keepalived := launch{program: "keepalived", network: n}.start(l.tb, "--dont-fork", "--log-console", "--no-syslog", "--vrrp",
			"--use-file", config, "--pid", config+".pid", "--vrrp_pid", config+".vrrp.pid")
		l.tb.Cleanup(func() {
			keepalived.signal(syscall.SIGTERM) // so that it ends its child
			keepalived.wait()
		})
		keepalived.awaitLog([]string{"Entering MASTER STATE", "Entering BACKUP STATE"}[i])
		if log := keepalived.stderr.String(); strings.Contains(log, "keepalived.conf: Line") {
			l.tb.Errorf("keepalived does not take the file as it is:\n%s", log)
		}
	}
}

// unplug takes north off the switch.
func (l *lan) unplug() { l.run(l.hub, "ip link set north down") }

func (l *lan) kill() { l.north.signal(syscall.SIGKILL) }

func (l *lan) freeze() { l.north.signal(syscall.SIGSTOP) }

func TestInteropRepeaterFollowsKeepalivedWithoutALogin(t *testing.T) {
	const mostLost = 500 * time.Millisecond
	// The two racks hear no frame in common, so their parts are joined by the clock, which may be a burst out.
	const mostAdded = 3
	for name, c := range map[string]struct {
		event  func(*lan)
		hasTLS bool
	}{
		"killed":             {(*lan).kill, true},
		"killed without TLS": {(*lan).kill, false},
		"stopped":            {(*lan).freeze, true},
		"unplugged":          {(*lan).unplug, true},
		"terminated":         {func(l *lan) { l.north.signal(syscall.SIGTERM) }, true},
	} {
		t.Run(name, func(t *testing.T) {
			config := strings.Replace(example(t, "two-racks.yaml"), "repair: 5008", "codec: ambe, catch_up: false", 1)
			if c.hasTLS {
				certificate, key := sipCertificate(t)
				config = strings.ReplaceAll(config, "    modules:\n", "    tls: {certificate: "+certificate+", key: "+key+"}\n    modules:\n")
			}
			l := newLAN(t, config)
			l.float()
			ear, said := l.hub.openSocket(t, "192.0.2.100:5006", nil), hiss(210).as(t, codec.AMBE)
			repeater := launch{network: l.hub}.start(t, "replay", said.file(t), "--to", "192.0.2.10:62031", "--password", "change-this-too", "--tg", "91")
			ear.await(50)
			time.Sleep(rand.N(time.Second)) // at any moment of keepalived's script
			c.event(l)
			repeater.succeed()
			eventually(t, "the end of the call", func() bool { return bytes.Contains(payloads(ear.packets(1)), said.part(209, 210).data) })
			if log := l.south.stderr.String(); !strings.Contains(log, "repeater taken over") || strings.Contains(log, "repeater logged in") {
				t.Error("the repeater did not carry on under its login")
			}
			packets := played(t, ear.packets(1))
			var lost time.Duration
			for frame := range slices.Chunk(said.data, codec.AMBE.FrameSize()) {
				if !bytes.Contains(payloads(packets), frame) {
					lost += codec.FrameDuration
				}
			}
			t.Logf("%v was lost, with a pause of %v", lost, longestPause(packets))
			if heard := (recording{codec.AMBE, payloads(packets)}).withoutFiller(); heard.frames() > said.frames()+mostAdded || lost > mostLost {
				t.Errorf("%d of %d frames were heard", heard.frames(), said.frames())
			}
		})
	}
}

func TestInteropFailingSendsMoveACallToTheSpare(t *testing.T) {
	t.Parallel()
	l := &lan{tb: t, hub: newNamespace(t)}
	l.run(l.hub, "ip address add 192.0.2.31/32 dev lo")
	r := newSite(t, strings.Replace(spareConfig, "listen: $fire, send: $fireNode", `listen: "0.0.0.0:$fire", send: "192.0.2.31:32001"`, 1)).
		run(rackLaunch{launch: launch{network: l.hub}})
	fireNode, spareNode := l.hub.openSocket(t, "192.0.2.31:32001", nil), l.hub.openSocket(t, r.address("spareNode"), nil)
	said := hiss(150)
	l.hub.openSocket(t, loopback(0), nil).broadcast(stockRTP(said), []string{r.address("rtp")}, 30, func() {
		l.run(l.hub, "ip address del 192.0.2.31/32 dev lo")
	})
	wantShared(t, said, fireNode, spareNode, 0)
	r.awaitLog("the system refuses to send")
	r.awaitMetric(1, "roipd_module_restarts_total", "module=fire")
	before := fireNode.datagrams()
	t.Log("pause:", spareNode.await(2)[1].at.Sub(before[len(before)-1].at))
}
