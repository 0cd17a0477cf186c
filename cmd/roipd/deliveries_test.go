package main

import (
	"bytes"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

var deliverySeeds = flag.Int("deliveries.seeds", 2, "how many seeded sites TestRecordsAgreeWithWhatFarEndsGot runs")

// deliveryConfig has a leg that fails over, one that cannot, a DMR slot that two talk groups share, and an entry.
const deliveryConfig = `version: 1
cluster_key: sixteen-characters-or-more
racks:
  - name: north
    http: $http
    cluster: $cluster
    modules:
      - {name: north-base, type: usrp, listen: $usrp, send: "127.0.0.1:$northNode", hold_down: 0s}
      - {name: north-ear, type: usrp, listen: $ear, send: "127.0.0.1:$talker"}
      - {name: dmr, type: dmr-master, listen: $dmr, password: pw}
  - name: south
    address: 127.0.0.2
    http: $http
    cluster: $cluster
    modules:
      - {name: south-base, type: usrp, listen: $usrp, send: "127.0.0.1:$southNode", hold_down: 0s}
      - {name: south-ear, type: usrp, listen: $ear, send: "127.0.0.1:$talker"}
      - {name: lone, type: usrp, listen: $lone, send: "127.0.0.1:$loneNode"}
talkgroups:
  - id: 1
    racks: [north, south]
    loop_guard: 0s
    radio:
      - {modules: [north-ear, south-ear]}
      - {modules: [north-base, south-base], catch_up: false}
      - {modules: [lone], catch_up: false}
      - {modules: [dmr], tg: 91, catch_up: false}
    rtp: [{listen: $rtp, send: "127.0.0.1:$desk", codec: l16, catch_up: false}]
  - id: 2
    radio: [{modules: [dmr], tg: 92}]
    rtp: [{listen: $other, codec: l16}]
`

// A faultySite has far ends that the test can take away.
type faultySite struct {
	*testSite
	t     *testing.T
	racks map[string]*testRack
	// ends has each far end's sockets, of which only the last may be open.
	ends   map[string][]*socket
	talker *socket
}

func startFaultySite(t *testing.T) *faultySite {
	s := &faultySite{testSite: newSite(t, deliveryConfig), t: t, ends: map[string][]*socket{}}
	s.talker = s.farEnd("talker")
	for _, name := range []string{"northNode", "southNode", "loneNode", "desk"} {
		s.ends[name] = []*socket{s.farEnd(name)}
	}
	racks := s.runCluster(bothRacks...)
	s.racks = map[string]*testRack{"north": racks[0], "south": racks[1]}
	return s
}

// A fault begins in mid-call, and returns what mends it once the call is over.
type fault func(s *faultySite) (mend func())

func drainFault(args ...string) fault {
	return func(s *faultySite) func() {
		s.startOn("south", append([]string{"drain"}, args...)...).succeed()
		return func() { s.startOn("south", append([]string{"undrain"}, args...)...).succeed() }
	}
}

func restartFault(rack string, away time.Duration) fault {
	return func(s *faultySite) func() {
		s.racks[rack].stop()
		time.Sleep(away)
		s.racks[rack] = s.runRack(rack)
		return func() {}
	}
}

func deadNodeFault(name string) fault {
	return func(s *faultySite) func() {
		check(s.t, s.ends[name][len(s.ends[name])-1].port.Close())
		return func() { s.ends[name] = append(s.ends[name], s.farEnd(name)) }
	}
}

var deliveryFaults = map[string]fault{
	"none":             func(*faultySite) func() { return func() {} },
	"drained module":   drainFault("north-base"),
	"drained lone one": drainFault("lone"),
	"north restarts":   restartFault("north", 0),
	"south restarts":   restartFault("south", 0),
	"south is away":    restartFault("south", 600*time.Millisecond),
	"dead node":        deadNodeFault("northNode"),
	"dead lone node":   deadNodeFault("loneNode"),
}

// got counts the frames of a call that have reached some far ends.
func (s *faultySite) got(said recording, since time.Time, ends ...string) (frames int) {
	var all []byte
	for _, name := range ends {
		for _, end := range s.ends[name] {
			for _, d := range end.datagrams() {
				switch {
				case d.at.Before(since):
				case name == "desk":
					all = append(all, d.data...)
				default:
					all = append(all, radioFrames(d.data).data...)
				}
			}
		}
	}
	for frame := range slices.Chunk(said.data, codec.L16.FrameSize()) {
		if bytes.Contains(all, frame) {
			frames++
		}
	}
	return frames
}

// allGot is got for each listener. toRepeater is what has reached the repeater.
func (s *faultySite) allGot(said recording, since time.Time, toRepeater []datagram) map[string]int {
	isOthers := func(d datagram) bool { return !isDMR(d.data) || d.data[10] != 91 }
	return map[string]int{
		"base": s.got(said, since, "northNode", "southNode"), "lone": s.got(said, since, "loneNode"), "rtp": s.got(said, since, "desk"),
		"dmr": recording{codec.AMBE, radioVoice(slices.DeleteFunc(slices.Clone(toRepeater), isOthers)).data}.withoutFiller().frames(),
	}
}

// call makes one with a fault, and returns its record and how many frames each listener got.
func (s *faultySite) call(random *rand.Rand, begin fault) (api.CallRecord, map[string]int) {
	said, began := hiss(120+random.IntN(100)), time.Now()
	repeater := openSocket(s.t, loopback(0))
	if random.IntN(4) > 0 {
		repeater = s.racks["north"].repeater("dmr", 310101)
	}
	var others sync.WaitGroup
	if random.IntN(2) == 0 { // another talk group takes the slot first
		other := hiss(20 + random.IntN(100))
		others.Go(func() { s.sayRTP("other", other) })
		time.Sleep(300 * time.Millisecond)
	}
	var mend func()
	s.talker.broadcast(usrpPackets(said), []string{s.on("north", "ear"), s.on("south", "ear")}, 10+random.IntN(60), func() { mend = begin(s) })
	others.Wait()
	time.Sleep(5 * time.Second)
	repeater.send(s.address("dmr"), homebrewMessage("RPTCL", 310101, nil))
	mend()
	got := s.allGot(said, began, repeater.datagrams())
	time.Sleep(time.Minute) // dead nodes come back

	calls := printed[[]api.CallRecord](s.testSite, "south", "calls", "-t", "1", "--from", began.Format(time.RFC3339))
	if len(calls) != 1 || calls[0].Frames != said.frames() || len(calls[0].Deliveries) != len(got) {
		s.t.Fatalf("%d frames were said, and the records are %+v", said.frames(), calls)
	}
	return calls[0], got
}

func TestRecordsAgreeWithWhatFarEndsGot(t *testing.T) {
	t.Parallel()
	reasons := map[bridge.Miss]bool{}
	for seed := range *deliverySeeds {
		inMemory(t, func(t *testing.T) {
			s, random := startFaultySite(t), rand.New(rand.NewPCG(uint64(seed), 15))
			names := slices.Sorted(maps.Keys(deliveryFaults))
			random.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
			for _, name := range append(names, "north dies") {
				begin := deliveryFaults[name]
				if begin == nil {
					begin = func(s *faultySite) func() {
						s.racks["north"].crash()
						return func() {}
					}
				}
				call, got := s.call(random, begin)
				for _, d := range call.Deliveries {
					for _, miss := range d.Misses {
						reasons[miss.Reason] = true
					}
					if problem := disagreement(call, d, got); problem != "" {
						t.Errorf("seed %d, %s: %s: %+v", seed, name, problem, d)
					}
				}
			}
		})
	}
	for _, reason := range []bridge.Miss{bridge.MissNoPeer, bridge.MissHangTime, api.MissPeerSilent} {
		if !reasons[reason] {
			t.Errorf("no frame was missed for %s, only for %v", reason, reasons)
		}
	}
}

// Racks that heard an analog talker apart are lined up by their clocks, to within spliceSlack frames.
const spliceSlack = 2

func disagreement(call api.CallRecord, d api.Delivery, got map[string]int) string {
	var frames, slack, doubtful int
	for listener, count := range got {
		if strings.Contains(d.Member, listener) {
			frames = count
		}
	}
	if strings.HasPrefix(d.Member, "dmr") {
		slack = 3 // a vocoder has a tail, and a burst has three frames
	}
	for _, miss := range d.Misses {
		if miss.Reason == api.MissPeerSilent {
			doubtful = miss.Frames // it may have lived for a while after it was last heard
		}
	}
	slack += spliceSlack * call.Splices
	if d.Assumed > 0 {
		slack += 10 // a dead rack's last frames are known only from its last heartbeat
	}
	switch {
	case d.Frames+d.Missed != call.Frames || (d.Missed > 0) != (d.Reason != ""):
		return "it does not add up"
	case frames > d.Frames+doubtful+slack, frames < d.Frames-slack && len(d.Paths) > 0, frames < d.Frames-d.Assumed-slack:
		return fmt.Sprintf("the far end got %d frames", frames)
	}
	return ""
}

func TestWhyTellsWhereACallWent(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := startFaultySite(t)
		s.wantRefused("north", 1, "no call has been recorded", "why", "last")
		s.talker.broadcast(usrpPackets(hiss(100)), []string{s.on("south", "ear")}, 50, func() { drainFault("north-base")(s) })
		time.Sleep(5 * time.Second)
		story := s.startOn("north", "why", "last").succeed()
		for _, want := range []string{
			"called talk group 1 for 2.0 s", "on south-ear of rack south", "lone: all of it, from rack south", "were sent by north-base on rack north",
			"were sent by south-base on rack south", "dmr/tg91/ts1: NOTHING", "2.00 s were missed from 0.00 s on, because nothing was linked", "failover: module south-base",
		} {
			if !strings.Contains(story, want) {
				t.Errorf("no %q in:\n%s", want, story)
			}
		}
		s.wantDone("south", "MISSED", "calls", "--missed")
		s.wantRefused("north", 1, "there is no such call", "why", "0123456789abcdef")
		s.racks["north"].wantMetric(100, "roipd_missed_frames_total", "leg=dmr/tg91/ts1", "reason=no_peer", "talkgroup=1")
		s.racks["south"].wantMetric(0, "roipd_missed_frames_total")
		s.racks["north"].awaitLog("a member missed frames of a call")
	})
}

func TestARefusedTalkIsRecordedWithinLimits(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, `version: 1
racks: [{name: north, http: $http}]
talkgroups:
  - {id: 1, loop_guard: 0s, rtp: [{listen: $chief, codec: l16, priority: 5}, {listen: $crew, codec: l16}, {send: "127.0.0.1:$desk"}]}
`)
		var chief sync.WaitGroup
		chief.Go(func() { r.sayRTP("chief", hiss(500)) })
		time.Sleep(100 * time.Millisecond)
		for range 30 {
			r.sayRTP("crew", hiss(10))
			time.Sleep(60 * time.Millisecond)
		}
		chief.Wait()
		time.Sleep(time.Second)
		refused := printed[[]api.CallRecord](r.testSite, "north", "calls", "--missed")
		if len(refused) != 21 || !refused[0].Refused || refused[0].Reason != "no_floor" || refused[0].Deliveries[0].Missed != 10 {
			t.Fatalf("%d talks were refused, the last being %+v", len(refused), refused[:min(len(refused), 1)])
		}
		r.wantMetric(9, "roipd_refused_talks_unrecorded_total")
		r.wantDone("north", "never had the floor, because somebody else had the floor", "why", refused[0].ID)
		if carried := printed[[]api.CallRecord](r.testSite, "north", "calls", "--carried"); len(carried) != 1 {
			t.Errorf("%+v", carried)
		}
	})
}
