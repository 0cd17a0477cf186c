//go:build interop

package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/sockets/slowlink"
)

var (
	soakTime   = flag.Duration("soak", 0, "how long the soak lasts; without it, two short rounds")
	soakGroups = flag.Int("soak.groups", 24, "how many talk groups the soak keeps busy")
	soakSeed   = flag.Uint64("soak.seed", 1, "what picks the soak's faults and calls")
)

// A soak is three racks, and the field that talks to them, round a router. docs/dev/tests.md has the method.
type soak struct {
	*router
	t      *testing.T
	random *rand.Rand
	speech [2]recording
	sites  [3]*testSite
	racks  [3]*testRack
	lives  [3]atomic.Int64
	groups []*soakGroup
	keys   *fleet
	units  []io.Writer
	pipe   string // the 4-wire port's output

	running  sync.WaitGroup
	junk     atomic.Int64
	revision int
	faults   map[string]int
	tally    soakTally
}

// A soakLevel is what the rack that is never killed holds, in a calm.
type soakLevel struct{ memory, heap, goroutines, descriptors float64 }

func TestInteropSoak(t *testing.T) {
	s, stormTime := newSoak(t), 8*time.Second
	if *soakTime > 0 {
		stormTime = 55 * time.Second
	}
	s.calm()
	var levels []soakLevel
	for start := time.Now(); (len(levels) < 2 || time.Since(start) < *soakTime) && !t.Failed(); {
		s.storm(stormTime)
		levels = append(levels, s.calm())
		t.Logf("%4.0f s: %d calls made; %+.0f", time.Since(start).Seconds(), len(s.tally.calls), levels[len(levels)-1])
	}
	t.Logf("faults: %v; %d packets of junk", s.faults, s.junk.Load())
	s.countDropped(s.racks[:]...)
	s.tally.judge(t)
	s.wantLevel(levels)
	for _, r := range s.racks {
		r.stop()
	}
}

func newSoak(t *testing.T) *soak {
	said := speech(t, 300)
	s := &soak{
		router: newRouter(t, *soakSeed, 1, 2, 3, fieldHost), t: t, random: rand.New(rand.NewPCG(*soakSeed, 0)), faults: map[string]int{},
		speech: [2]recording{said.as(t, codec.AMBE), said.as(t, codec.IMBE)}, keys: newFleet(t, ""), pipe: filepath.Join(t.TempDir(), "radio"),
	}
	check(t, syscall.Mkfifo(s.pipe, 0o600))
	for i := range s.racks {
		s.sites[i] = newSite(t, s.config())
		s.start(i)
	}
	for index := range *soakGroups {
		s.groups = append(s.groups, s.newGroup(index))
	}
	for id := range soakUnits {
		s.units = append(s.units, s.startUnit(id+1))
	}
	return s
}

func (s *soak) start(i int) {
	s.racks[i] = s.sites[i].run(rackLaunch{
		launch: launch{network: s.hosts[byte(i+1)]}, name: soakRacks[i], http: hostAddress(byte(i+1), 9480), flags: []string{"--log-level", "warn"},
	})
	s.lives[i].Add(1)
}

// storm keeps every talk group busy, under a flood, through one fault after another.
func (s *soak) storm(length time.Duration) {
	ctx, cancel := context.WithTimeout(s.t.Context(), length)
	defer s.running.Wait()
	defer cancel()
	s.flood(ctx)
	for _, g := range s.groups {
		s.running.Go(func() {
			for ctx.Err() == nil {
				s.tally.add(g.call(g.ways[max(g.random.IntN(7)-2, 0)], soakCall.isHeard))
			}
		})
	}
	word := speech(s.t, 25).file(s.t)
	for ctx.Err() == nil {
		for _, kind := range s.random.Perm(len(soakFaults)) {
			w := weather{loss: s.random.Float64() * mostLoss, late: s.random.Float64() * 0.1}
			s.weather.Store(&w)
			pause := func() { time.Sleep(length/40 + time.Duration(s.random.Int64N(int64(length/20)))) }
			_, err := fmt.Fprintln(s.units[s.random.IntN(soakUnits)], "talk", word)
			check(s.t, err)
			soakFaults[kind].cause(s, w, pause)
			if s.faults[soakFaults[kind].name]++; ctx.Err() != nil && *soakTime > 0 {
				break // a short soak has every kind
			}
			pause()
		}
	}
	s.weather.Store(&weather{})
}

// Each fault is over when it returns.
var soakFaults = []struct {
	name  string
	cause func(s *soak, w weather, pause func())
}{
	{"kill", func(s *soak, _ weather, pause func()) {
		victim := 1 + s.random.IntN(2)
		s.wantRunning()
		defer s.tally.beginOutage(victim)()
		s.countDropped(s.racks[victim])
		s.racks[victim].crash()
		pause()
		s.start(victim)
	}},
	{"split", func(s *soak, w weather, pause func()) {
		split := w
		split.apart = byte(1 + s.random.IntN(3))
		defer s.tally.beginOutage(int(split.apart) - 1)()
		s.weather.Store(&split)
		pause()
		s.weather.Store(&w)
	}},
	{"stall", func(s *soak, _ weather, _ func()) {
		rack := s.random.IntN(3)
		victim := s.racks[rack]
		defer s.tally.beginOutage(rack)()
		victim.signal(syscall.SIGSTOP)
		time.Sleep(time.Duration(100+s.random.IntN(900)) * time.Millisecond)
		victim.signal(syscall.SIGCONT)
	}},
	{"reload", func(s *soak, _ weather, _ func()) {
		s.revision++
		s.sites[0].write(s.config())
		s.racks[0].signal(syscall.SIGHUP)
	}},
	{"delay and spikes", func(s *soak, _ weather, pause func()) {
		defer s.links.Clear()
		one, other := s.twoRacks()
		there, back := s.shape(one, other, slowlink.Shape{Delay: time.Duration(10+s.random.IntN(140)) * time.Millisecond, Jitter: 20 * time.Millisecond})
		defer s.tally.beginTrial("a slow link")()
		pause()
		there.Hold(250 * time.Millisecond)
		back.Hold(250 * time.Millisecond)
		pause()
	}},
	{"thin link", func(s *soak, _ weather, pause func()) {
		defer s.links.Clear()
		one, other := s.twoRacks()
		defer s.tally.beginTrial(thinLink, int(one)-1, int(other)-1)()
		s.shape(one, other, slowlink.Shape{BitRate: 300_000 + s.random.IntN(2_000_000), Queue: 200 * time.Millisecond})
		pause()
	}},
	{"partial cut", func(s *soak, _ weather, pause func()) {
		defer s.links.Clear()
		defer s.tally.beginTrial("a cut link")()
		one, other := s.twoRacks()
		s.shape(one, other, slowlink.Shape{Loss: 1})
		pause()
	}},
	{"heavy loss", func(s *soak, w weather, pause func()) {
		defer s.tally.beginOutage(everyRack)()
		s.weather.Store(&weather{loss: 0.3, late: 0.3})
		pause()
		s.weather.Store(&w)
	}},
}

func (s *soak) twoRacks() (one, other byte) {
	order := s.random.Perm(len(s.racks))
	return byte(order[0] + 1), byte(order[1] + 1)
}

// countDropped is for racks whose lives are ending.
func (s *soak) countDropped(racks ...*testRack) {
	for _, r := range racks {
		s.tally.dropped += int(r.metric("roipd_link_calls_dropped_total"))
	}
}

func (s *soak) wantRunning() {
	for i, r := range s.racks {
		if r.scrape(); strings.Contains(r.stderr.String(), "panic") {
			s.t.Fatalf("a module of %s has panicked", soakRacks[i])
		}
	}
}

// calm wants the site to come to rest by itself, and then every talk group to carry a whole call each way and to end it.
func (s *soak) calm() soakLevel {
	s.wantRunning()
	awaitCluster(s.racks[:]...)
	for _, r := range s.racks {
		awaitFile(r, s.config())
		r.awaitMetric(soakUnits, "roipd_units", "state=data")
	}
	s.awaitNoLimit()
	s.awaitRest()
	for _, g := range s.groups {
		s.running.Go(g.wantWholeCalls)
	}
	s.running.Wait()
	s.awaitRest()
	for _, g := range s.groups {
		if g.isKeyed.Load() {
			s.t.Errorf("the radio of talk group %d was left keyed", g.index+1)
		}
	}
	north := s.racks[0]
	north.awaitMetric(1, "roipd_module_up", "module=donor")
	return soakLevel{north.metric("process_resident_memory_bytes") / 1e6, north.metric("go_memstats_next_gc_bytes") / 1e6, north.metric("go_goroutines"), north.metric("process_open_fds")}
}

// awaitNoLimit waits until the links that were too thin take any number of calls again.
func (s *soak) awaitNoLimit() {
	end := time.Now().Add(limitTime)
	for i, r := range s.racks {
		for ; r.metric("roipd_link_call_limit") > 0; time.Sleep(time.Second) {
			if time.Now().After(end) {
				s.t.Fatalf("%s still limits its calls", soakRacks[i])
			}
		}
	}
}

// wantWholeCalls makes a call each way, and makes it again only if the host was stalled.
func (g *soakGroup) wantWholeCalls() {
	for _, w := range g.ways[:2] {
		w.hangUp() // a repeater that has missed its rack's goodbye would find out in time
		g.link(w)
	}
	for _, w := range []*soakWay{g.ways[0], g.ways[2+g.random.IntN(3)]} {
		for end := time.Now().Add(patience); ; {
			c := g.call(w, soakCall.isWhole)
			if c.isWhole() {
				break
			}
			if _, stall := hostClock.stalled(c.start.Add(-rejoinTime), time.Now()); stall < harmfulStall || time.Now().After(end) {
				g.t.Errorf("talk group %d carried %d of %d frames, %s at %s; the host's longest stall was %v", g.index+1, c.heard, c.said, c.kind, w.Address, stall)
				return
			}
		}
	}
}

// awaitRest waits until no rack has a talker or a PTT, each talk group has one home, and no voice has come for a while.
func (s *soak) awaitRest() {
	var unrest string
	defer func() {
		if unrest != "" {
			s.t.Log(unrest)
		}
	}()
	voice := func() (packets int64) {
		for _, g := range s.groups {
			packets += g.atEar.Load() + g.onAir.Load()
		}
		return packets
	}
	eventually(s.t, "the site to come to rest", func() bool {
		before, homes, busy := voice(), 0.0, 0.0
		time.Sleep(500 * time.Millisecond)
		for _, r := range s.racks {
			homes, busy = homes+r.metric("roipd_talkgroup_home"), busy+r.metric("roipd_talkgroup_active")+r.metric("roipd_fourwire_ptt")
		}
		if unrest = ""; homes != float64(len(s.groups)+s.revision%2) || busy > 0 || voice() > before {
			unrest = fmt.Sprintf("%v homes, %v talkers or PTTs, %d packets of voice", homes, busy, voice()-before)
		}
		return unrest == ""
	})
}

// wantLevel compares the median of the last third of the calms with that of the first.
func (s *soak) wantLevel(levels []soakLevel) {
	third := max(len(levels)/3, 1)
	for _, m := range []struct {
		name         string
		of           func(soakLevel) float64
		share, slack float64
	}{
		{"goroutines", func(l soakLevel) float64 { return l.goroutines }, 0, 20},
		{"descriptors", func(l soakLevel) float64 { return l.descriptors }, 0, 10},
		{"memory", func(l soakLevel) float64 { return l.memory }, 0.15, float64(100 * btoi(third == 1))}, // two rounds are still a warm-up
	} {
		median := func(some []soakLevel) float64 {
			var values []float64
			for _, level := range some {
				values = append(values, m.of(level))
			}
			return slices.Sorted(slices.Values(values))[len(values)/2]
		}
		first, last := median(levels[:third]), median(levels[len(levels)-third:])
		if s.t.Logf("%s: %.0f, then %.0f", m.name, first, last); last > first*(1+m.share)+m.slack {
			s.t.Errorf("%s have grown", m.name)
		}
	}
}
