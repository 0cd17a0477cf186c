//go:build interop

package main

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
)

var realDeliverySeeds = flag.Int("deliveries.real-seeds", 1, "how many seeds TestInteropRecordsAgreeWithWhatFarEndsGot runs")

const (
	// faultsPerSite follow each other on one pair of racks. A seed's sites run side by side.
	faultsPerSite = 2
	// settlingTime is far more than a record needs to become final, which is when a cut repeater has proved dead.
	settlingTime = 15 * time.Second
	// A call during which the host stalled is made again if its record disagrees, up to maxTries in all.
	maxTries = 4
	// A rack knows to within heartbeatFrames when another came or went.
	heartbeatFrames = 10
)

// A realSite is a faultySite of processes, with a repeater that can be cut off.
type realSite struct {
	*faultySite
	repeater *socket
	// cutAt is nil until the repeater is cut off.
	cutAt     atomic.Pointer[time.Time]
	hasKilled bool
}

// A realFault must leave its mark on the record, or the test would pass without having been one.
type realFault struct {
	name  string
	begin func(s *realSite) (mend func())
	// isSlotBusy has another talk group take the DMR slot first. The seed decides that for the other faults.
	isSlotBusy bool
	// marks are reasons, of which the record must have one.
	marks []bridge.Miss
}

func asRealFault(name string, marks ...bridge.Miss) realFault {
	return realFault{name: name, marks: marks, begin: func(s *realSite) func() { return deliveryFaults[name](s.faultySite) }}
}

func killFault(rack string) realFault {
	return realFault{name: rack + " is killed", begin: func(s *realSite) func() {
		s.racks[rack].crash()
		s.hasKilled = true
		return func() { s.racks[rack] = s.runRack(rack) }
	}}
}

func realFaults() []realFault {
	return []realFault{
		asRealFault("drained module"), asRealFault("south is away", bridge.MissNoPeer),
		asRealFault("north restarts"), asRealFault("south restarts"), killFault("north"), killFault("south"),
		asRealFault("dead node"), asRealFault("dead lone node", bridge.MissNoPeer),
		{name: "busy slot", isSlotBusy: true, marks: []bridge.Miss{bridge.MissSlotBusy, bridge.MissHangTime}, begin: asRealFault("none").begin},
		{name: "cut repeater", marks: []bridge.Miss{api.MissPeerSilent}, begin: func(s *realSite) func() {
			s.cutAt.Store(new(time.Now()))
			return func() {}
		}},
	}
}

func TestInteropRecordsAgreeWithWhatFarEndsGot(t *testing.T) {
	binaryWith(t, "")
	for seed := range uint64(*realDeliverySeeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			random, faults := rand.New(rand.NewPCG(seed, 15)), realFaults()
			random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
			for some := range slices.Chunk(faults, faultsPerSite) {
				random := rand.New(rand.NewPCG(seed, random.Uint64()))
				t.Run(some[0].name+" first", func(t *testing.T) {
					t.Parallel()
					s := &realSite{faultySite: startFaultySite(t)}
					for _, fault := range some {
						s.try(random, fault)
					}
				})
			}
		})
	}
}

// try forgives a disagreement only if the host stalled, since the racks then take each other for dead.
func (s *realSite) try(random *rand.Rand, fault realFault) {
	for range maxTries {
		began := time.Now()
		problem, ended := s.call(random, fault)
		if problem == "" {
			return
		}
		_, stall := hostClock.stalled(began, ended)
		if stall < harmfulStall {
			s.t.Fatalf("%s: %s", fault.name, problem)
		}
		s.t.Logf("%s, with a stall of %v: %s", fault.name, stall, problem)
	}
	s.t.Skipf("%s: the host stalled in every try", fault.name)
}

// call makes one with a fault, and returns what is wrong with its record once that has had time to settle.
func (s *realSite) call(random *rand.Rand, fault realFault) (problem string, ended time.Time) {
	s.awaitMended()
	defer s.linkRepeater()()
	said, began := hiss(100+random.IntN(60)), time.Now()
	var others sync.WaitGroup
	if fault.isSlotBusy || fault.marks == nil && random.IntN(2) == 0 {
		other, before := hiss(20+random.IntN(60)), len(opening(s.repeater.datagrams(), "DMRD"))
		others.Go(func() { s.sayRTP("other", other) })
		eventually(s.t, "the other call", func() bool { return len(opening(s.repeater.datagrams(), "DMRD")) > before })
	}
	var mend func()
	s.talker.broadcast(usrpPackets(said), []string{s.on("north", "ear"), s.on("south", "ear")}, 10+random.IntN(50), func() { mend = fault.begin(s) })
	others.Wait()
	time.Sleep(time.Second)
	ended = time.Now()
	mend()

	// It must agree twice running, so that frames which are still on their way cannot spoil it.
	for agreed := 0; agreed < 2 && time.Since(ended) < settlingTime; {
		time.Sleep(500 * time.Millisecond)
		agreed++
		if problem = s.compare(said, began, fault); problem != "" {
			agreed = 0
		}
	}
	return problem, ended
}

// awaitMended waits until both racks are in service, and every USRP node counts as living.
func (s *realSite) awaitMended() {
	awaitCluster(s.racks["north"], s.racks["south"])
	for _, rack := range bothRacks {
		s.racks[rack].await("the modules", func() bool {
			time.Sleep(100 * time.Millisecond)
			return !slices.ContainsFunc(s.status(rack).Modules, func(m api.Module) bool { return m.Type == "usrp" && m.State != "up" })
		})
	}
}

// linkRepeater logs one in, and returns when the master knows that it pings often.
func (s *realSite) linkRepeater() (unlink func()) {
	const id, interval = 310101, 150 * time.Millisecond
	s.repeater, s.hasKilled = s.racks["north"].repeater("dmr", id), false
	s.cutAt.Store(nil)
	var pinging sync.WaitGroup
	ctx, stop := context.WithCancel(s.t.Context())
	master := s.address("dmr")
	pinging.Go(func() {
		for ; ctx.Err() == nil && s.cutAt.Load() == nil; time.Sleep(interval) {
			s.repeater.send(master, homebrewMessage("RPTPING", id, nil))
		}
	})
	eventually(s.t, "answers to pings", func() bool { return len(opening(s.repeater.datagrams(), "MSTPONG")) > 5 })
	return func() {
		stop()
		pinging.Wait()
		s.repeater.send(master, homebrewMessage("RPTCL", id, nil))
	}
}

func (s *realSite) compare(said recording, began time.Time, fault realFault) string {
	toRepeater := s.repeater.datagrams()
	if cutAt := s.cutAt.Load(); cutAt != nil {
		toRepeater = slices.DeleteFunc(slices.Clone(toRepeater), func(d datagram) bool { return d.at.After(*cutAt) })
	}
	got := s.allGot(said, began, toRepeater)
	calls := printed[[]api.CallRecord](s.testSite, "south", "calls", "-t", "1", "--from", began.Format(time.RFC3339))
	isWhole := func(call api.CallRecord) bool {
		return max(call.Frames-said.frames(), said.frames()-call.Frames) <= spliceSlack*call.Splices
	}
	if len(calls) != 1 || !isWhole(calls[0]) || len(calls[0].Deliveries) != len(got) {
		return fmt.Sprintf("%d frames were said, and the records are %+v", said.frames(), calls)
	}
	isMarked := fault.marks == nil
	for _, d := range calls[0].Deliveries {
		problem := disagreement(calls[0], d, got)
		if d.Assumed > heartbeatFrames && !s.hasKilled {
			problem = "no rack has lost its record, yet frames are assumed"
		}
		if problem != "" {
			return fmt.Sprintf("%s: %+v", problem, d)
		}
		isMarked = isMarked || slices.ContainsFunc(d.Misses, func(m api.Miss) bool { return slices.Contains(fault.marks, m.Reason) })
	}
	if !isMarked {
		return fmt.Sprintf("nothing was missed for %v: %+v", fault.marks, calls[0].Deliveries)
	}
	return ""
}
