//go:build interop

package main

import (
	"flag"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

var manyGroups = flag.Bool("many-groups", false, "run the sites with thousands of talk groups, which need two idle cores")

// startManyGroups gives each rack a master, and each talk group a leg on those of two racks. Talk group 1 has RTP too.
func startManyGroups(t *testing.T, racks, groups int) (*testSite, []*testRack) {
	names := []string{"north", "south", "east", "west", "mid"}[:racks]
	var config strings.Builder
	config.WriteString("version: 1\ncluster_key: sixteen-characters-or-more\nracks:\n")
	for _, name := range names {
		fmt.Fprintf(&config, "  - {name: %s, address: %s, http: $http, cluster: $cluster, overload: {max_cpu: 0},\n", name, rackHosts[name])
		fmt.Fprintf(&config, "     modules: [{name: %s-dmr, type: dmr-master, listen: $dmr, password: pw, hold_down: 1s, max_peers: 300}]}\n", name)
	}
	config.WriteString("talkgroups:\n  - {id: 1, racks: [north, south], rtp: [{listen: $rtp, " + exact + "}, {send: \"127.0.0.1:$ear\", " + exact + "}]}\n")
	for id := 2; id <= groups; id++ {
		fmt.Fprintf(&config, "  - {id: %d, radio: {modules: [%s-dmr, %s-dmr]}}\n", id, names[id%racks], names[(id+1)%racks])
	}
	s := newSite(t, config.String())
	var started []*testRack
	var lastStart time.Time
	for _, name := range names {
		lastStart = time.Now()
		started = append(started, s.runRack(name))
	}
	for _, r := range started {
		r.await("the other racks", func() bool { return strings.Count(r.stderr.String(), "rack is reachable") >= racks-1 })
	}
	met := time.Since(lastStart)
	t.Logf("met %v after the last rack's start, which took %v of CPU", met.Round(time.Millisecond), cpuOf(started[racks-1]))
	if met > 10*time.Second {
		t.Error("that is too long")
	}
	return s, started
}

// cpuOf is the time that a rack has run for. A scrape would cost more than what is measured.
func cpuOf(r *testRack) time.Duration {
	fields := strings.Fields(string(readFile(r.tb, fmt.Sprintf("/proc/%d/stat", r.command.Process.Pid))))
	var user, system int64
	_, err := fmt.Sscan(fields[13]+" "+fields[14], &user, &system)
	check(r.tb, err)
	return time.Duration(user+system) * 10 * time.Millisecond
}

// logInMany logs repeaters in to the racks in turn, evenly over a time, and has them ping until the test ends.
func logInMany(t *testing.T, s *testSite, names []string, count int, over time.Duration) {
	var logins sync.WaitGroup
	for i := range count {
		logins.Go(func() {
			master, id := s.on(names[i%len(names)], "dmr"), uint32(310000+i)
			repeater := loginRepeater(t, master, id)
			go func() {
				for clock := time.Tick(5 * time.Second); ; {
					select {
					case <-clock:
						_, _ = repeater.conn.WriteToUDPAddrPort(homebrewMessage("RPTPING", id, nil), netip.MustParseAddrPort(master)) // the test may be over
					case <-t.Context().Done():
						return
					}
				}
			}()
		})
		time.Sleep(over / time.Duration(count))
	}
	logins.Wait()
}

const takingOver = "rack is not heard"

func TestInteropThousandsOfTalkGroups(t *testing.T) {
	if !*manyGroups {
		t.Skip("it needs -many-groups")
	}
	for _, size := range []struct{ racks, groups int }{{2, 20000}, {5, 5000}} {
		t.Run(fmt.Sprint(size.racks, "racks"), func(t *testing.T) {
			s, racks := startManyGroups(t, size.racks, size.groups)
			names := []string{"north", "south", "east", "west", "mid"}[:size.racks]
			measure := func(what string, during func()) time.Duration { return mostCPU(t, racks, what, during) }
			logins := measure("300 logins", func() {
				logInMany(t, s, names, 300, 5*time.Second)
				time.Sleep(5 * time.Second)
			})
			if logins > 3*time.Second {
				t.Error("that is too much")
			}
			const idleTime = 15 * time.Second
			if measure("idle", func() { time.Sleep(idleTime) }) > idleTime/50 {
				t.Error("that is over 2 % of a core")
			}
			measure("a stop of 1 s", func() { wantWholeThroughAStop(t, s, racks[0]) })
			for i, r := range racks {
				if takeovers := strings.Count(r.stderr.String(), takingOver); takeovers != min(i, 1) {
					t.Errorf("%s took another for dead %d times", names[i], takeovers)
				}
			}
			for _, g := range s.status("south").TalkGroups[1:] {
				if leg := g.Legs[0]; leg.Serving != leg.Modules[0] || g.Standby == "" {
					t.Fatalf("in the end south shows %+v", g)
				}
			}
		})
	}
}

// mostCPU is what the busiest rack takes during something.
func mostCPU(t *testing.T, racks []*testRack, what string, during func()) (most time.Duration) {
	var before []time.Duration
	for _, r := range racks {
		before = append(before, cpuOf(r))
	}
	start := time.Now()
	during()
	for i, r := range racks {
		most = max(most, cpuOf(r)-before[i])
	}
	t.Logf("%s: %v of CPU in %v", what, most, time.Since(start).Round(time.Millisecond))
	return most
}

func wantWholeThroughAStop(t *testing.T, s *testSite, home *testRack) {
	ear := s.farEnd("ear")
	said := s.keyUp(s.on("south", "rtp"), 'a')
	ear.awaitMore('a')
	home.signal(syscall.SIGSTOP)
	time.Sleep(time.Second)
	home.signal(syscall.SIGCONT)
	time.Sleep(6 * time.Second)
	frames := said()
	time.Sleep(time.Second)
	packets := played(t, ear.packets(1))
	if t.Logf("the longest pause: %v", longestPause(packets)); len(packets) != frames {
		t.Errorf("%d of %d frames were heard", len(packets), frames)
	}
}

func TestInteropManyLoginsPutLittleOnTheTrunk(t *testing.T) {
	s, racks := startManyGroups(t, 2, 10)
	awaitCluster(racks...)
	ear := s.farEnd("ear")
	release := s.keyUp(s.on("south", "rtp"), 'a')
	ear.awaitMore('a')
	// The call goes from south to north, and the logins the other way.
	sent := func() float64 { return racks[0].metric("roipd_link_bytes_total", "direction=out") }
	before, cpu := sent(), cpuOf(racks[0])
	logInMany(t, s, []string{"north"}, 300, 5*time.Second)
	time.Sleep(time.Second)
	bytes := sent() - before
	if t.Logf("%.0f kB, and %v of CPU", bytes/1000, cpuOf(racks[0])-cpu); bytes > 600e3 {
		t.Error("that is too much")
	}
	ear.wantWhole('a', release())
	racks[0].wantMetric(300, "roipd_module_peers")
}
