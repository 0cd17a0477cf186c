//go:build interop

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/cmd/roipd/internal/replay"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
)

// The racks are the hosts 1, 2 and 3. A talk group has the same ports on each, and in the field.
var (
	soakRacks = []string{"north", "south", "east"}
	soakLinks = []configs.ModuleType{configs.DMRMaster, configs.P25Host, configs.USRP, configs.OpenBridge}
)

const soakUnits = 3

// The length of a call.
const leastSoakFrames, mostSoakFrames = 10, 50

const radioPort, rtpPort, repairPort = 0, 2, 4

func soakPort(group, which int) int { return 20000 + 10*group + which }

// config gives each talk group an RTP entry, and a leg with a module on each of two racks. The first rack's
// 4-wire port is in the first. Each revision adds or removes a talk group, restarts a module and changes a gain.
func (s *soak) config() string {
	groups, revision := *soakGroups, s.revision
	var modules [3]strings.Builder
	var text, talkGroups strings.Builder
	for g := range groups {
		link, field := soakLinks[g%len(soakLinks)], hostAddress(fieldHost, soakPort(g, radioPort))
		keys := map[configs.ModuleType]string{
			configs.DMRMaster: "password: pw, hang_time: 0s", configs.P25Host: `hang_time: 0s, send: "` + field + `"`,
			configs.USRP: `send: "` + field + `"`, configs.OpenBridge: `id: 1, password: pw, send: "` + field + `"`,
		}[link]
		if link == configs.USRP && g/len(soakLinks) == revision%4 {
			keys += ", timeout: 600ms"
		}
		for i, name := range []string{"a", "b"} {
			fmt.Fprintf(&modules[(g+i)%3], "      - {name: %s%d, type: %s, listen: %d, hold_down: 1s, %s}\n", name, g, link, soakPort(g, radioPort), keys)
		}
		fmt.Fprintf(&talkGroups, "  - {id: %d, record: %t, loop_guard: %ds, floor: {queue: %d}, radio: [{modules: [a%d, b%[5]d]}%s],\n",
			g+1, g%3 == 0, 2*btoi(g%10 == 9), g%2, g, map[int]string{0: ", {modules: donor}"}[g])
		fmt.Fprintf(&talkGroups, "     rtp: [{listen: %d, repair: %d, send: %q, codec: %s, gain_out: %d}]}\n",
			soakPort(g, rtpPort), soakPort(g, repairPort), hostAddress(fieldHost, soakPort(g, rtpPort)), soakCodec(g), btoi(g == revision%groups))
	}
	fmt.Fprintf(&modules[0], "      - {name: donor, type: fourwire, audio: {output: \"pipe:%s\", rate: 8000}}\n", s.pipe)
	text.WriteString("version: 1\ncluster_key: sixteen-characters-or-more\nrecords: {max_size: 20MB}\nunit_key: <secret site>\nunits:\n")
	for id := 1; id <= soakUnits; id++ {
		fmt.Fprintf(&text, "  - {id: %d, talkgroups: %[1]d, public_key: <public u%[1]d>}\n", id)
	}
	text.WriteString("racks:\n")
	for i, name := range soakRacks {
		fmt.Fprintf(&text, "  - name: %s\n    address: 192.0.2.%d\n    sip: {listen: 5060}\n    units: 5600\n    overload: {max_cpu: 0}\n    modules:\n%s", name, i+1, &modules[i])
	}
	extra := strings.Repeat(fmt.Sprintf("  - {id: %d}\n", 9000+revision), revision%2)
	return s.keys.withKeys(fmt.Sprintf("%stalkgroups:\n%s%s", &text, &talkGroups, extra))
}

// startUnit returns where a unit takes its commands. Each prefers another rack.
func (s *soak) startUnit(id int) io.Writer {
	stdin, commands, err := os.Pipe()
	check(s.t, err)
	s.t.Cleanup(func() { check(s.t, errors.Join(stdin.Close(), commands.Close())) })
	config := unitFile(id, fmt.Sprint("u", id)) + fmt.Sprintf("talkgroups: %d\nhold_down: 1s\nheartbeat: {idle: 1s}\nracks:\n", id)
	for i := range soakRacks {
		config += fmt.Sprintf("  - %q\n", hostAddress(byte(1+(id+i)%3), 5600))
	}
	path := writeFile(s.t, "unit.yaml", []byte(s.keys.withKeys(config)))
	launch{network: s.hosts[fieldHost], stdin: stdin}.start(s.t, "unit", "-c", path, "--out", filepath.Join(s.t.TempDir(), "heard.wav"))
	return commands
}

func soakCodec(group int) codec.Format {
	return []codec.Format{codec.PCMU, codec.AMBE, codec.PCMA, codec.IMBE, codec.PCMU}[group%5]
}

func btoi(b bool) int {
	if b {
		return 1
	}
	return 0
}

// A soakGroup is the far ends of one talk group: who talks in it, and what they hear.
type soakGroup struct {
	*soak
	index  int
	random *rand.Rand
	voice  recording
	ways   []*soakWay // two by radio, and then one to each rack by RTP

	atEar, onAir atomic.Int64 // frames of voice
	isKeyed      atomic.Bool
}

// A soakWay is a station, which links again when its rack has been started again.
type soakWay struct {
	replay.Target
	rack    int
	life    int64
	station *replay.Station
}

func (s *soak) newGroup(index int) *soakGroup {
	g := &soakGroup{soak: s, index: index, random: rand.New(rand.NewPCG(*soakSeed, uint64(1000+index))), voice: s.speech[index%len(soakLinks)%2]}
	way := func(rack int, link configs.ModuleType, port int) {
		g.ways = append(g.ways, &soakWay{rack: rack, Target: replay.Target{
			Type: link, Address: hostAddress(byte(rack+1), soakPort(index, port)), Password: "pw", ID: uint32(1 + len(g.ways)*btoi(link == configs.DMRMaster)),
			Format: soakCodec(index), Heard: g, Log: slog.New(slog.DiscardHandler),
		}})
	}
	for i := range 2 {
		way((index+i)%3, soakLinks[index%len(soakLinks)], radioPort)
	}
	for rack := range soakRacks {
		way(rack, replay.RTP, rtpPort)
	}
	s.listen(soakPort(index, radioPort), func(data []byte) { g.Receive(data, time.Now()) })
	s.listen(soakPort(index, rtpPort), func(data []byte) { g.atEar.Add(int64(btoi(!isRTCP(data)))) }) // a packet has one frame
	s.t.Cleanup(func() {
		for _, w := range g.ways {
			w.hangUp()
		}
	})
	return g
}

// listen keeps nothing, unlike a socket.
func (s *soak) listen(port int, handle func(data []byte)) {
	var conn *net.UDPConn
	check(s.t, s.hosts[fieldHost].enter(func() (err error) {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(hostAddress(fieldHost, port))))
		return err
	}))
	s.t.Cleanup(func() { check(s.t, conn.Close()) })
	go func() {
		for buffer := make([]byte, 2048); ; {
			size, err := conn.Read(buffer)
			if err != nil {
				return
			}
			handle(buffer[:size])
		}
	}()
}

// Receive is the transmitter of the talk group's radio.
func (g *soakGroup) Receive(data []byte, _ time.Time) {
	switch {
	case len(data) < 14:
	case endsCall(datagram{data: data}):
		g.isKeyed.Store(false)
	case radioFrames(data).format != 0:
		g.isKeyed.Store(true)
		g.onAir.Add(int64(radioFrames(data).frames()))
	}
}

func (w *soakWay) hangUp() {
	if w.station != nil {
		w.station.Close()
		w.station = nil
	}
}

// link reports whether the way has a station.
func (g *soakGroup) link(w *soakWay) bool {
	if life := g.lives[w.rack].Load(); w.station == nil || life != w.life {
		w.hangUp()
		limited, cancel := context.WithTimeout(g.t.Context(), time.Second)
		defer cancel()
		_ = g.hosts[fieldHost].enter(func() (err error) { // its rack may be dead
			w.station, err = replay.Dial(limited, w.Target)
			return err
		})
		w.life = life
	}
	return w.station != nil
}

// call speaks for 0.2 to 1 s, and rests. It then waits on until the other side of the talk group has heard enough.
func (g *soakGroup) call(w *soakWay, isEnough func(soakCall) bool) soakCall {
	link, listener := string(g.ways[0].Type), &g.atEar
	c := soakCall{kind: link + " to rtp", rack: w.rack, outlets: []int{w.rack}, said: leastSoakFrames + g.random.IntN(mostSoakFrames-leastSoakFrames), isLinked: g.link(w)}
	if w.Type == replay.RTP {
		c.kind, c.outlets, listener = "rtp to "+link, g.radioRacks(), &g.onAir
	}
	before, first := listener.Load(), g.random.IntN(g.voice.frames()-c.said)
	c.start = time.Now()
	reader, err := files.NewVoiceReader(bytes.NewReader(g.voice.part(first, first+c.said).data), g.voice.format)
	if err == nil && c.isLinked {
		info := bridge.CallInfo{Source: bridge.RadioID(1 + g.random.IntN(soakFleet)), Alias: "Engine 4", Emergency: g.random.IntN(1000) == 0}
		_, err = w.station.Speak(g.t.Context(), reader, g.voice.format, lmr.Address{TalkGroup: bridge.GroupID(g.index + 1), Slot: 1}, info)
	}
	if err != nil {
		w.hangUp()
	}
	time.Sleep(time.Duration(200+g.random.IntN(600)) * time.Millisecond)
	for rested := time.Now(); ; time.Sleep(codec.FrameDuration) {
		c.heard = int(listener.Load() - before)
		if isEnough(c) || !c.isLinked || time.Since(rested) > longestWait {
			return c
		}
	}
}

// radioRacks lists the racks that can transmit to the radio. A dmr-master needs a repeater that has logged in.
func (g *soakGroup) radioRacks() (racks []int) {
	for _, w := range g.ways[:2] {
		if w.Type != configs.DMRMaster || w.station != nil && w.life == g.lives[w.rack].Load() {
			racks = append(racks, w.rack)
		}
	}
	return racks
}

// flood sends junk to every port that the racks have open, from a host that they allow.
func (s *soak) flood(ctx context.Context) {
	const everyMillisecond, connectEvery = 2, 100
	t, field, packets := s.t, s.hosts[fieldHost], junk()
	stranger := field.openSocket(t, hostAddress(fieldHost, 0), nil)
	udp, tcp := s.openPorts("udp"), s.openPorts("tcp")
	s.running.Go(func() {
		random := rand.New(rand.NewPCG(*soakSeed, 0))
		for tick, n := time.Tick(time.Millisecond), 0; ctx.Err() == nil; n++ {
			<-tick
			for range everyMillisecond {
				packet := packets[random.IntN(len(packets))]
				stranger.send(udp[random.IntN(len(udp))], packet[:min(len(packet), 1400)])
			}
			if s.junk.Add(everyMillisecond); n%connectEvery == 0 {
				go spill(field, tcp[random.IntN(len(tcp))], packets[random.IntN(len(packets))])
			}
		}
	})
}

func spill(from *network, to string, data []byte) {
	_ = from.enter(func() error { // junk is not owed a hearing
		conn, err := net.DialTimeout("tcp", to, time.Second)
		if err == nil {
			_, _ = conn.Write(data)
			err = conn.Close()
		}
		return err
	})
}

func (s *soak) openPorts(protocol string) (addresses []string) {
	const listening, unconnected = "0A", "07"
	for i, r := range s.racks {
		for line := range strings.Lines(string(readFile(s.t, fmt.Sprintf("/proc/%d/net/%s", r.command.Process.Pid, protocol)))) {
			var place, host, port int
			var far, state string
			if n, _ := fmt.Sscanf(line, " %d: %x:%x %s %s", &place, &host, &port, &far, &state); n == 5 && (state == listening || state == unconnected) {
				addresses = append(addresses, hostAddress(byte(i+1), port))
			}
		}
	}
	return addresses
}

// soakFleet radios are all heard within a round or two. More would grow the racks' lists of radios for many minutes.
const soakFleet = 4096
