package main

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"
)

// A lossRule says whether a datagram is lost. It sees them one at a time; back is set on the way to the talker.
type lossRule func(d datagram, back bool) bool

// A lossyLink carries a port and the next one to a target, and the target's answers back.
type lossyLink struct {
	sockets []*socket

	mu   sync.Mutex
	home netip.AddrPort
	lost int
}

// newLossyLink listens on the named port. Answers go to the port named home, or without one to the sender.
func (s *testSite) newLossyLink(port, target, home string, rule lossRule) *lossyLink {
	s.tb.Helper()
	l, first := &lossyLink{}, s.port(target)
	if home != "" {
		l.home = netip.MustParseAddrPort(s.address(home))
	}
	for i := range 2 {
		l.sockets = append(l.sockets, (*network)(nil).openSocket(s.tb, loopback(s.port(port)+i), func(via *socket, d datagram) {
			l.mu.Lock()
			defer l.mu.Unlock()
			back := int(d.from.Port())&^1 == first
			if !back && i == 0 && home == "" {
				l.home = d.from
			}
			switch {
			case rule(d, back):
				l.lost++
			case !back:
				via.send(loopback(first+i), d.data)
			case l.home.IsValid():
				via.send(l.home.String(), d.data)
			}
		}))
	}
	return l
}

// offered returns what was sent into the link and passes the filter, lost or not.
func (l *lossyLink) offered(filter func([]byte) bool) []datagram {
	all := slices.Concat(l.sockets[0].datagrams(), l.sockets[1].datagrams())
	return slices.DeleteFunc(all, func(d datagram) bool { return !filter(d.data) })
}

func (l *lossyLink) losses() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.lost
}

func isRTX(data []byte) bool       { return len(data) > 1 && !isRTCP(data) && data[1]&0x7F == 96 }
func isLiveVoice(data []byte) bool { return len(data) > 1 && !isRTCP(data) && !isRTX(data) }

func loseNothing(datagram, bool) bool { return false }

// loseAtRandom loses a share of everything, each way by a sequence of its own.
func loseAtRandom(seed uint64, percent int) lossRule {
	ways := map[bool]*rand.Rand{false: rand.New(rand.NewPCG(seed, 1)), true: rand.New(rand.NewPCG(seed, 2))}
	return func(_ datagram, back bool) bool { return ways[back].IntN(100) < percent }
}

// loseRun loses count packets of voice from the one numbered first, and everything else, both ways, for as long
// as they last. Counting makes the hole exact on a busy machine too.
func loseRun(isVoice func([]byte) bool, spacing time.Duration, first, count int) lossRule {
	index := -1
	var until time.Time
	return func(d datagram, _ bool) bool {
		if !isVoice(d.data) {
			return index < first+count && d.at.Before(until)
		}
		if index++; index == first {
			until = d.at.Add(time.Duration(count) * spacing)
		}
		return first <= index && index < first+count
	}
}

func loseByAny(rules ...lossRule) lossRule {
	return func(d datagram, back bool) (lost bool) {
		for _, rule := range rules {
			lost = rule(d, back) || lost
		}
		return lost
	}
}

var repairedHoles = []time.Duration{100 * time.Millisecond, time.Second, 3 * time.Second, 4900 * time.Millisecond}

// repairSite has one entry for "roipd talk" and one for "roipd listen", each behind a link.
const repairSite = `version: 1
racks: [{name: a, http: $http}]
talkgroups:
  - id: 91
    rtp:
      - {listen: $in, codec: l16, repair: $inrepair}
      - {send: $down, codec: l16, repair: $repair, catch_up: false}
`

// A repairRun is one call from "roipd talk" through a rack to "roipd listen".
type repairRun struct {
	rack     *testRack
	up, down *lossyLink
	heard    recording
	lines    []heard
}

func runRepair(tb testing.TB, said recording, up, down lossRule, listenFlags ...string) repairRun {
	tb.Helper()
	r := repairRun{rack: startRack(tb, repairSite)}
	r.up, r.down = r.rack.newLossyLink("up", "in", "", up), r.rack.newLossyLink("down", "ear", "repair", down)
	out := writeFile(tb, "heard.wav", nil)
	ear := startRoipd(tb, append([]string{"listen", "--on", r.rack.address("ear"), "--out", out, "--calls", "1", "--json"}, listenFlags...)...)
	ear.awaitLog("listening")
	roipd(tb, "talk", said.file(tb), "--to", r.rack.address("up"), "--codec", "l16", "--source", "1001")
	r.lines = jsonLines[heard](tb, ear.succeed())
	r.heard = readVoice(tb, out)
	return r
}

func (r repairRun) last() heard { return r.lines[len(r.lines)-1] }

// backlogs returns those that the listener printed during the call, least first.
func (r repairRun) backlogs() (seconds []float64) {
	for _, line := range r.lines[1 : len(r.lines)-1] {
		seconds = append(seconds, line.Backlog)
	}
	slices.Sort(seconds)
	return seconds
}
