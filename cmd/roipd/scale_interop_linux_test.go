//go:build interop

package main

import (
	"fmt"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

// A largeSite is racks in a namespace of their own. Talk group N takes RTP on port 20000+2N, and sends to 10000+2N.
type largeSite struct {
	*testSite
	network *network
	names   []string
	racks   []*testRack
}

func startLargeSite(tb testing.TB, racks, groups int) *largeSite {
	s := &largeSite{network: newNamespace(tb), names: []string{"north", "south", "east", "west", "mid"}[:racks]}
	var config strings.Builder
	config.WriteString("version: 1\ncluster_key: sixteen-characters-or-more\nracks:\n")
	for _, name := range s.names {
		fmt.Fprintf(&config, "  - {name: %s, address: %s, overload: {max_cpu: 0}}\n", name, rackHosts[name])
	}
	config.WriteString("talkgroups:\n")
	for id := 1; id <= groups; id++ {
		fmt.Fprintf(&config, "  - {id: %d, rtp: [{listen: %d}, {send: \"127.0.0.9:%d\"}]}\n", id, 20000+2*id, 10000+2*id)
	}
	s.testSite = newSite(tb, config.String())
	for _, name := range s.names {
		s.racks = append(s.racks, s.start(name))
	}
	awaitCluster(s.racks...)
	return s
}

func (s *largeSite) start(name string) *testRack {
	return s.run(rackLaunch{launch: launch{network: s.network}, name: name, http: rackHosts[name] + ":9480"})
}

func (s *largeSite) groups() []api.TalkGroup {
	text := launch{network: s.network}.start(s.tb, "status", "-c", s.path, "--rack", "south", "--json").succeed()
	return jsonLines[api.Status](s.tb, text)[0].TalkGroups
}

// callAll makes a call in each of the talk groups at once, by way of the rack that via names, does something a
// second in, wants every frame, and returns the longest pause.
func (s *largeSite) callAll(groups []api.TalkGroup, frames int, via func(api.TalkGroup) string, meanwhile func()) (longest time.Duration) {
	said, talker := hiss(frames).as(s.tb, codec.PCMU), s.network.openSocket(s.tb, loopback(0), nil)
	var ears []*socket
	var to []string
	for _, g := range groups {
		ears = append(ears, s.network.openSocket(s.tb, fmt.Sprint("127.0.0.9:", 10000+2*g.ID), nil))
		to = append(to, fmt.Sprint(rackHosts[via(g)], ":", 20000+2*g.ID))
	}
	talker.broadcast(stockRTP(said), to, 50, meanwhile)
	for _, ear := range ears {
		longest = max(longest, longestPause(ear.wantUnbroken(0, said)))
		check(s.tb, ear.conn.Close())
		ear.received = nil
	}
	return longest
}

func TestInteropFiveRacksShareAThousandTalkGroups(t *testing.T) {
	s := startLargeSite(t, 5, 1000)
	before := s.groups()
	s.racks[0].signal(syscall.SIGKILL)
	eventually(t, "every talk group to have a home", func() bool {
		var homes float64
		for _, r := range s.racks[1:] {
			homes += r.metric("roipd_talkgroup_home")
		}
		return homes == 1000
	})
	homes := map[string]int{}
	for i, g := range s.groups() {
		if homes[before[i].Home]++; g.Home != before[i].Home && (before[i].Home != "north" || g.Home != before[i].Standby) {
			t.Errorf("talk group %d moved from %s to %s", g.ID, before[i].Home, g.Home)
		}
	}
	for _, name := range s.names {
		if homes[name] < 160 || homes[name] > 240 {
			t.Errorf("homes: %v", homes)
		}
	}
	t.Logf("homes: %v", homes)
}

// BenchmarkFiveRacks kills one of five racks while all of its share of 1,000 talk groups are in a call.
func BenchmarkFiveRacks(b *testing.B) {
	s := startLargeSite(b, 5, 1000)
	var doomed []api.TalkGroup
	for _, g := range s.groups() {
		if g.Home == "north" {
			doomed = append(doomed, g)
		}
	}
	var pauses []time.Duration
	for b.Loop() {
		pauses = append(pauses, s.callAll(doomed, 150, func(g api.TalkGroup) string { return g.Standby }, func() { s.racks[0].signal(syscall.SIGKILL) }))
		s.racks[0].wait()
		s.racks[0] = s.start("north")
		awaitCluster(s.racks...)
	}
	reportPauses(b, pauses)
}

// BenchmarkBusyServer makes 20 calls at once, 30 s each, across two racks while other work takes every core. Run
// it with "nice -n -15", which the other work gives up again.
func BenchmarkBusyServer(b *testing.B) {
	s := startLargeSite(b, 2, 20)
	for range runtime.NumCPU() {
		launch{program: "setsid"}.start(b, "nice", "-n", "15", "sh", "-c", "while :; do :; done")
	}
	var pauses []time.Duration
	for groups := s.groups(); b.Loop(); {
		pauses = append(pauses, s.callAll(groups, 1500, func(g api.TalkGroup) string { return g.Standby }, func() {}))
	}
	reportPauses(b, pauses)
	b.ReportMetric(s.racks[0].metric("roipd_failovers_total")+s.racks[1].metric("roipd_failovers_total"), "failovers")
}
