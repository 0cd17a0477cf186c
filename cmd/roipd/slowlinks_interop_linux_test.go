//go:build interop

package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/sockets/slowlink"
	"github.com/roipd/roipd/rack/api"
)

// A wan is racks in namespaces, joined by slow links. Each talk group has its home on north and its talker on south, so
// that its listener hears only what has crossed the link.
type wan struct {
	*router
	tb     testing.TB
	config string
	racks  []*testRack
	ears   []*socket
}

var wanRacks = []string{"north", "south", "west"}

const north, south, west = 1, 2, 3

var (
	cellularLink = slowlink.Shape{Delay: 150 * time.Millisecond, Loss: 0.05}
	townLink     = slowlink.Shape{Delay: 20 * time.Millisecond}
)

func newWAN(tb testing.TB, racks, groups int, shape slowlink.Shape, southKeys string) *wan {
	w := &wan{router: newRouter(tb, 1, north, south, west, fieldHost), tb: tb, config: "version: 1\ncluster_key: sixteen-characters-or-more\nracks:\n"}
	w.shape(north, south, shape)
	for i, name := range wanRacks[:racks] {
		w.config += fmt.Sprintf("  - {name: %s, address: 192.0.2.%d, http: 9480%s}\n", name, i+1, map[int]string{south: southKeys}[i+1])
	}
	w.config += "talkgroups:\n"
	for g := range groups {
		w.config += fmt.Sprintf("  - {id: %d, racks: [north, south], priority: %d, loop_guard: 0s, rtp: [{listen: %d, allow: 192.0.2.0/24, timeout: 2s}, {send: %q, catch_up: false}]}\n",
			g+1, g, 20000+2*g, hostAddress(fieldHost, 30000+2*g))
		w.ears = append(w.ears, w.hosts[fieldHost].openSocket(tb, hostAddress(fieldHost, 30000+2*g), nil))
	}
	return w
}

func (w *wan) startRack(host byte) *testRack {
	return newSite(w.tb, w.config).run(rackLaunch{launch: launch{network: w.hosts[host]}, name: wanRacks[host-1], http: hostAddress(host, 9480)})
}

func (w *wan) start() *wan {
	for host := range byte(strings.Count(w.config, "http: 9480")) {
		w.racks = append(w.racks, w.startRack(host+1))
	}
	awaitCluster(w.racks...)
	time.Sleep(time.Second) // for north to take its talk groups
	return w
}

// talk makes a call in every talk group at once, and does something a quarter of the way in.
func (w *wan) talk(frames int, meanwhile func()) (said []recording) {
	var talkers sync.WaitGroup
	defer talkers.Wait()
	for g := range w.ears {
		said = append(said, hiss(frames).as(w.tb, codec.PCMU))
		talker, packets, do := w.hosts[fieldHost].openSocket(w.tb, hostAddress(fieldHost, 0), nil), stockRTP(said[g]), func() {}
		if g == 0 {
			do = meanwhile
		}
		talkers.Go(func() { talker.broadcast(packets, []string{hostAddress(south, 20000+2*g)}, frames/4, do) })
	}
	return said
}

// wantWhole wants every frame heard once, one call in each talk group, and no takeover unless the host has stalled.
func (w *wan) wantWhole(frames int, meanwhile func()) {
	w.tb.Helper()
	began, before := time.Now(), w.takeovers()
	for g, said := range w.talk(frames, meanwhile) {
		w.ears[g].wantUnbroken(0, said)
	}
	if _, stall := hostClock.stalled(began, time.Now()); w.takeovers() > before && stall < 2*codec.FrameDuration {
		w.tb.Errorf("%v takeovers", w.takeovers()-before)
	}
	for _, r := range w.racks[:2] {
		r.wantMetric(float64(len(w.ears)), "roipd_calls_total")
	}
}

func (w *wan) takeovers() (count float64) {
	for _, r := range w.racks {
		count += r.metric("roipd_failovers_total")
	}
	return count
}

// command runs one in a rack's namespace.
func (w *wan) command(host byte, args ...string) string {
	return launch{network: w.hosts[host]}.start(w.tb, append(args, "-c", w.racks[host-1].path, "--rack", wanRacks[host-1])...).succeed()
}

func TestInteropEightCallsCrossAThinLossyLink(t *testing.T) {
	t.Parallel()
	const frames, voice = 600, 900_000
	thin := cellularLink
	thin.BitRate, thin.Queue = 1_200_000, 300*time.Millisecond
	w := newWAN(t, 2, 8, thin, "").start()
	_, link := w.shape(north, south, thin)
	before := link.Offered()
	w.wantWhole(frames, func() {})
	ratio := float64(link.Offered()-before) * 8 / (frames * codec.FrameDuration).Seconds() / voice
	if t.Logf("the trunk offers %.2f times the voice", ratio); ratio > 1.3 {
		t.Error("that is too much")
	}
}

func TestInteropALinkThatHoldsItsPacketsCutsNoCall(t *testing.T) {
	t.Parallel()
	w := newWAN(t, 2, 1, townLink, "").start()
	there, back := w.shape(north, south, townLink)
	w.wantWhole(300, func() {
		for range 3 {
			there.Hold(250 * time.Millisecond)
			back.Hold(250 * time.Millisecond)
			time.Sleep(time.Second)
		}
	})
}

func TestInteropAThirdRackRelaysAroundACut(t *testing.T) {
	t.Parallel()
	w := newWAN(t, 3, 1, townLink, "").start()
	w.wantWhole(300, func() { w.shape(north, south, slowlink.Shape{Loss: 1}) })
	w.racks[west-1].await("west to show the cut", func() bool { return strings.Contains(w.command(west, "status"), "west relays") })
}

func TestInteropARackBehindANATThatChangesPorts(t *testing.T) {
	t.Parallel()
	w := newWAN(t, 2, 1, townLink, ", advertise: none")
	w.natPort.Store(40000)
	w.start().wantWhole(300, func() {
		for range 3 {
			w.natPort.Add(1)
			time.Sleep(time.Second)
		}
	})
	if status := w.command(north, "status"); !strings.Contains(status, "192.0.2.2:40003") {
		t.Errorf("the path is not shown:\n%s", status)
	}
}

func TestInteropALargeConfigCrossesBehindACall(t *testing.T) {
	t.Parallel()
	w := newWAN(t, 2, 2, slowlink.Shape{Delay: 20 * time.Millisecond, BitRate: 2_000_000, Queue: time.Second}, "").start()
	large := w.config + strings.Repeat("# "+strings.Repeat("a remark ", 11)+"\n", 5000)
	w.wantWhole(400, func() {
		w.racks[south-1].write(large)
		w.racks[south-1].signal(syscall.SIGHUP)
	})
	awaitFile(w.racks[north-1], large)
}

// newWANWithMasters has one talk group with a listener, and more with a leg on a master of each rack.
func newWANWithMasters(tb testing.TB, legs int, shape slowlink.Shape) *wan {
	const master = ", modules: [{name: %s, type: dmr-master, listen: 62031, password: pw, max_peers: 300}]"
	w := newWAN(tb, 2, 1, shape, fmt.Sprintf(master, "hill"))
	w.config = strings.Replace(w.config, "http: 9480}", "http: 9480"+fmt.Sprintf(master, "spare")+"}", 1)
	for i := range legs {
		w.config += fmt.Sprintf("  - {id: %d, radio: {modules: [hill, spare]}}\n", i+2)
	}
	return w
}

func TestInteropAnOutageOfAPoorLinkGivesOneTakeover(t *testing.T) {
	t.Parallel()
	w := newWANWithMasters(t, 1000, cellularLink).start()
	for i, host := range []byte{north, south} {
		w.hosts[fieldHost].openSocket(t, hostAddress(fieldHost, 0), nil).logIn(hostAddress(host, 62031), uint32(310000+i))
	}
	said := w.talk(400, func() {
		w.shape(north, south, slowlink.Shape{Loss: 1})
		time.Sleep(time.Second)
		w.shape(north, south, cellularLink)
	})
	w.ears[0].wantUnbroken(0, said[0])
	for i, r := range w.racks {
		if takeovers := strings.Count(r.stderr.String(), takingOver); takeovers != 1 {
			t.Errorf("%s took the other for dead %d times", wanRacks[i], takeovers)
		}
		r.wantMetric(1, "roipd_calls_total")
	}
}

func TestInteropAnIdleMeteredLinkCostsLittle(t *testing.T) {
	t.Parallel()
	const span, month = 30 * time.Second, 31 * 24 * time.Hour
	w := newWAN(t, 2, 1, cellularLink, ", metered: true").start()
	there, back := w.shape(north, south, cellularLink)
	time.Sleep(10 * time.Second) // for what racks say when they meet
	before := there.Offered() + back.Offered()
	time.Sleep(span)
	monthly := float64(there.Offered()+back.Offered()-before) * float64(month/span) / 1e9
	if t.Logf("%.2f GB a month", monthly); monthly == 0 || monthly > 1 {
		t.Error("want under 1")
	}
}

// The logins and the call both go from south to north.
func TestInteropManyLoginsCrossBehindACall(t *testing.T) {
	t.Parallel()
	const repeaters, over = 300, 5 * time.Second
	thin := slowlink.Shape{Delay: 20 * time.Millisecond, BitRate: 2_000_000, Queue: 300 * time.Millisecond}
	w := newWANWithMasters(t, 1, thin).start()
	_, link := w.shape(north, south, thin)
	before := link.Offered()
	var logins sync.WaitGroup
	w.wantWhole(400, func() {
		for i := range repeaters {
			logins.Go(func() {
				time.Sleep(time.Duration(i) * over / repeaters)
				w.hosts[fieldHost].openSocket(t, hostAddress(fieldHost, 0), nil).logIn(hostAddress(south, 62031), uint32(310000+i))
			})
		}
	})
	logins.Wait()
	offered := link.Offered() - before
	if t.Logf("the trunk offers %d kB, of which the call is about 115", offered/1000); offered > 600e3 {
		t.Error("that is too much")
	}
	w.racks[north-1].await("north to know every repeater", func() bool {
		return len(decoded[[]api.Peer](t, w.command(north, "peers", "--json"))) == repeaters
	})
}

func TestInteropALinkThatIsTooThinDropsTheLowestCalls(t *testing.T) {
	t.Parallel()
	w := newWAN(t, 2, 8, slowlink.Shape{Delay: 20 * time.Millisecond, BitRate: 500_000, Queue: 300 * time.Millisecond}, "")
	w.config += "accounts:\n" + loginAccount("desk", "role: dispatcher")
	desk := w.start().racks[north-1].logIn("desk")
	desk.headset(1)
	said := w.talk(500, func() {})
	w.ears[7].wantUnbroken(0, said[7])
	w.racks[south-1].awaitLog("too thin for its calls")
	w.racks[south-1].awaitMetric(1, "roipd_missed_frames_total", "talkgroup=1", "reason=link_full")
	w.racks[south-1].await("the lowest call's record", func() bool {
		var lost []bridge.GroupID
		for _, call := range decoded[[]api.CallRecord](t, w.command(south, "calls", "--missed", "--json")) {
			if call.Deliveries[0].Reason == bridge.MissLinkFull && call.Frames == 500 {
				lost = append(lost, call.TalkGroup)
			}
		}
		return slices.Contains(lost, 1) && !slices.Contains(lost, 8)
	})
	// The second call finds the link still thin, and so the third is dropped from its start.
	w.talk(200, func() {})
	w.talk(50, func() {})
	w.racks[south-1].awaitMetric(1, "roipd_link_call_limit")
	w.racks[south-1].await("what the console has missed", func() bool {
		var missed []api.Delivery
		for _, call := range answerOf[api.RecordPage](desk, http.StatusOK, "GET calls?talkgroup=1", "").Calls {
			for _, d := range call.Deliveries {
				if d.Kind == "console" && d.Reason == bridge.MissLinkFull && d.Frames+d.Missed == call.Frames && d.Assumed == 0 {
					missed = append(missed, d)
				}
			}
		}
		return len(missed) == 3 && missed[0].Frames <= 2 && missed[2].Frames > 2
	})
}

func decoded[T any](tb testing.TB, text string) (value T) {
	tb.Helper()
	check(tb, json.Unmarshal([]byte(text), &value))
	return value
}

// BenchmarkFailoverAcrossALink takes the home away in mid-call. A pause of 20 ms is none.
func BenchmarkFailoverAcrossALink(b *testing.B) {
	for link, shape := range map[string]slowlink.Shape{"lan": {}, "300ms": {Delay: 150 * time.Millisecond}} {
		for _, event := range []string{"killed", "stopped", "unplugged"} {
			b.Run(link+"/"+event, func(b *testing.B) {
				w := newWAN(b, 2, 1, shape, "").start()
				var pauses []time.Duration
				for b.Loop() {
					time.Sleep(2 * time.Second) // racks that have just started are more patient
					skip := len(w.ears[0].datagrams())
					said := w.talk(80, func() { w.takeNorthAway(event) })
					pauses = append(pauses, longestPause(w.ears[0].wantUnbroken(skip, said[0])))
					w.bringNorthBack(event, shape)
				}
				slices.Sort(pauses)
				b.ReportMetric(float64(pauses[len(pauses)/2].Milliseconds()), "median-ms")
				b.ReportMetric(float64(pauses[len(pauses)-1].Milliseconds()), "worst-ms")
			})
		}
	}
}

func (w *wan) takeNorthAway(event string) {
	switch event {
	case "killed":
		w.racks[0].crash()
	case "stopped":
		w.racks[0].signal(syscall.SIGSTOP)
	default:
		w.shape(north, south, slowlink.Shape{Loss: 1})
		w.shape(north, fieldHost, slowlink.Shape{Loss: 1})
	}
}

func (w *wan) bringNorthBack(event string, shape slowlink.Shape) {
	if event == "killed" {
		w.racks[0] = w.startRack(north)
	}
	w.racks[0].signal(syscall.SIGCONT)
	w.shape(north, south, shape)
	w.shape(north, fieldHost, slowlink.Shape{})
	awaitCluster(w.racks...)
	time.Sleep(time.Second)
}
