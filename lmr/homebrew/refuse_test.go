package homebrew

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
)

// talkOnSlot2 starts a call after a delay, and returns what tells whether the other rack heard all of it.
func (r racks) talkOnSlot2(from, to *testRack, delay time.Duration, bursts int) (wantHeard func()) {
	group, ear := from.leg(r.T, works), to.leg(r.T, works).Record(codec.AMBE)
	var started time.Time
	done := make(chan struct{})
	go func() {
		defer close(done)
		time.Sleep(delay)
		started = time.Now()
		group.Say(bridge.CallInfo{Source: 2002}, codec.AMBE, dmrtest.Voice(bursts))
	}()
	return func() {
		r.Helper()
		<-done
		if calls := ear.Calls(); len(calls) != 1 || !bytes.Equal(calls[0].Data, dmrtest.Voice(bursts)) ||
			calls[0].Started.Sub(started) > dmr.BurstInterval+wireDelay {
			r.Errorf("the call on slot 2 was delayed or damaged: %d calls", len(calls))
		}
	}
}

func TestBusySlotGetsARefusal(t *testing.T) {
	bothWays(t, RepairReserved, func(r racks) {
		wantHeard := r.talkOnSlot2(r.from, r.to, 0, 120)
		voice := dmrtest.Voice(60)
		r.from.out.chain(losing(20, 24))
		r.from.group.Say(bridge.CallInfo{Source: talker}, codec.AMBE, voice)
		time.Sleep(200 * time.Millisecond)
		r.wantConcealed() // by now, so nobody has waited for the limit
		time.Sleep(20 * time.Second)
		wantHeard()
		r.wantCount(r.from, link.RepairBusy, 4)
		r.wantCount(r.from, link.RepairServed, 0)
	})
}

func TestAskerDoesNotSpeakOverItsOwnCall(t *testing.T) {
	bothWays(t, RepairReserved, func(r racks) {
		wantHeard := r.talkOnSlot2(r.to, r.from, 0, 120)
		r.from.out.chain(losing(20, 24))
		r.say(dmrtest.Voice(60))
		wantHeard()
		r.wantConcealed()
		if slices.ContainsFunc(r.to.out.on(2), func(p timedPacket) bool { return p.Kind == dmrstream.ControlBlock }) {
			r.Error("it asked")
		}
	})
}

func TestVoiceTakesTheSlotFromARepair(t *testing.T) {
	for _, side := range []string{"server", "asker"} {
		t.Run(side, func(t *testing.T) {
			bothWays(t, RepairReserved, func(r racks) {
				from, to := r.from, r.to
				if side == "asker" {
					from, to = to, from
				}
				wantHeard, voice := r.talkOnSlot2(from, to, 5*time.Second, 18), dmrtest.Voice(180)
				r.blackout(20, 3*time.Second)
				r.say(voice)
				wantHeard()
				r.wantConcealed()
				served := int(r.from.monitor.Repaired(link.RepairServed)) / dmr.BurstFrames
				r.wantCount(r.from, link.RepairBusy, 50-served)
				if repair := r.from.out.calls(r.T, 2)[0]; served == 0 || served > 15 || len(repair) != served+2 {
					r.Errorf("%d bursts were served, in %s", served, repair.Pattern())
				}
				r.wantInOrder(voice)
			})
		})
	}
}

func TestHangTimeHoldsUpOnlyRepairOnDemand(t *testing.T) {
	for mode, served := range map[Repair]int{RepairOnDemand: 0, RepairReserved: 4} {
		bothWays(t, mode, func(r racks) {
			r.talkOnSlot2(r.from, r.to, 0, 6)
			r.from.out.chain(losing(20, 24))
			r.say(dmrtest.Voice(60))
			r.wantCount(r.from, link.RepairServed, served)
			r.wantCount(r.from, link.RepairBusy, 4-served)
		})
	}
}

func TestRepairPolicyIsHonoured(t *testing.T) {
	policy := bridge.Settings{Repair: bridge.RepairPolicy{EmergencyOnly: true}}
	for name, test := range map[string]struct {
		server, asker   bridge.Settings
		emergency       bool
		served, refused int
	}{
		"by the server": {server: policy, refused: 4},
		"by the asker":  {asker: policy},
		"emergency":     {server: policy, asker: policy, emergency: true, served: 4},
	} {
		t.Run(name, func(t *testing.T) {
			bothWays(t, RepairOnDemand, func(r racks) {
				r.from.group.Configure(test.server)
				r.to.group.Configure(test.asker)
				r.from.out.chain(losing(20, 24))
				r.from.group.Say(bridge.CallInfo{Source: talker, Emergency: test.emergency}, codec.AMBE, dmrtest.Voice(60))
				time.Sleep(200 * time.Millisecond)
				r.wantCount(r.from, link.RepairServed, test.served)
				r.wantCount(r.from, link.RepairNotCovered, test.refused)
				if report := r.to.group.OnlyReport(); report.Concealed != (4-test.served)*dmr.BurstFrames {
					r.Errorf("%+v", report)
				}
			})
		})
	}
}

func TestHoleOverTheLimitIsConcealed(t *testing.T) {
	for _, test := range []struct {
		limit, hole time.Duration
		calls       int
	}{{500 * time.Millisecond, time.Second, 1}, {0, 5400 * time.Millisecond, 2}, {0, 7 * time.Second, 2}} {
		bothWays(t, RepairOnDemand, func(r racks) {
			r.to.group.Configure(bridge.Settings{Repair: bridge.RepairPolicy{Limit: test.limit}})
			voice := dmrtest.Voice(180)
			r.blackout(20, test.hole)
			r.say(voice)
			if heard := r.wantInOrder(voice); heard != (180-burstsIn(test.hole))*dmr.BurstFrames || len(r.to.ear.Calls()) != test.calls {
				r.Errorf("%+v: heard %d frames in %+v", test, heard, r.to.group.Reports())
			}
			if r.wantCount(r.from, link.RepairServed, 0); r.to.monitor.Dropped(link.Limit) != 1 {
				r.Errorf("%+v: the hole was reported %d times", test, r.to.monitor.Dropped(link.Limit))
			}
		})
	}
}

func TestBurstsOlderThanTheHistoryAreRefused(t *testing.T) {
	bothWays(t, RepairOnDemand, func(r racks) {
		r.from.group.Configure(bridge.Settings{History: 2 * time.Second})
		voice := dmrtest.Voice(120)
		r.blackout(20, 3*time.Second)
		r.say(voice)
		r.wantConcealed()
		gone := int(r.from.monitor.Repaired(link.RepairNotHeld)) / dmr.BurstFrames
		if r.wantCount(r.to, link.RepairRecovered, 50-gone); gone < 17 || gone > 22 {
			r.Errorf("%d bursts were refused", gone)
		}
	})
}

func TestRepairThatNeverComesIsConcealedAtTheLimit(t *testing.T) {
	bothWays(t, RepairOnDemand, func(r racks) {
		voice := dmrtest.Voice(180)
		r.from.out.chain(losing(20, 24), func(p *dmrstream.Packet) bool { return p.Slot == 1 || !p.Kind.IsVoice() })
		r.say(voice)
		if r.wantConcealed(); r.wantInOrder(voice) != 176*dmr.BurstFrames {
			r.Error("more than the hole was lost")
		}
	})
}

// newRepairingPeerSite returns the end of a master that knows nothing of repair.
func newRepairingPeerSite(t *testing.T) *end {
	e := newSite(t, func(env lmr.Env) lmr.Module {
		return NewPeer(env, PeerOptions{
			CallOptions: CallOptions{Repair: RepairOnDemand}, Master: link.FixedRemote(masterAddr),
			Login: Login{Password: password, Identity: Identity{ID: peerID}},
		})
	}).end(peerID)
	e.addr = masterAddr
	e.admit()
	return e
}

func withHoles(packets []dmrstream.Packet) []dmrstream.Packet {
	packets[10].Kind, packets[50].Kind = 0xFF, 0xFF // which no module takes
	return packets
}

func TestSenderThatCannotRepairIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newRepairingPeerSite(t)
		group := m.leg(fire)
		ear := group.Record(codec.AMBE)
		packets := withHoles(over(talker, fire, 60).Packets())
		m.play(packets[:37])
		if len(ear.Data()) <= 9*27 {
			t.Error("the call is still held 1.6 s after the hole")
		}
		m.play(packets[37:])
		if report, asked := group.OnlyReport(), len(m.heard(2)); report.Concealed != 2*dmr.BurstFrames || asked != 8 {
			t.Errorf("%d questions, and %+v", asked, report)
		}
	})
}

func withRepairingMaster(t *testing.T, test func(s *site)) {
	synctest.Test(t, func(t *testing.T) {
		test(newMasterSite(t, MasterOptions{CallOptions: CallOptions{HangTime: hangTime, Repair: RepairOnDemand}}))
	})
}

func TestStockRepeaterIsNeverAsked(t *testing.T) {
	withRepairingMaster(t, func(s *site) {
		group, repeater := s.leg(fire), s.repeater(1)
		repeater.play(withHoles(over(talker, fire, 60).Packets()))
		if report := group.OnlyReport(); report.Concealed != 2*dmr.BurstFrames || len(repeater.heard(2)) > 0 {
			t.Errorf("%+v", report)
		}
	})
}

// question is a CSBK as the manual describes it.
func question(opcode uint8, body [8]byte) dmrstream.Packet {
	return dmrstream.Packet{
		Source: 77, Destination: talker, Private: true, Slot: 2, Kind: dmrstream.ControlBlock, Stream: 9,
		Burst: dmr.CSBK{
			Opcode: opcode, FID: 0x52, Arguments: [2]byte(body[:]), Destination: dmr.ReadID(body[2:]), Source: dmr.ReadID(body[5:]),
		}.Burst(1),
	}
}

// askForAll makes a call, and returns a request for more than all of it.
func askForAll(s *site, asker *end) dmrstream.Packet {
	s.leg(fire).Say(bridge.CallInfo{Source: talker}, codec.AMBE, dmrtest.Voice(60))
	stream := asker.heard(1)[0].Stream
	asker.transmit(question(0x08, [8]byte{0: byte(stream >> 8), 1: byte(stream), 5: 0x0A}))
	var answer dmrstream.Packet
	sent := s.sent()
	answer.Parse(sent[len(sent)-1].Data)
	place, ok := answer.Burst.CSBK()
	if !ok || place.Opcode != 0x09 || answer.Destination != 77 || answer.Source != talker {
		s.Fatalf("the answer is %+v", place)
	}
	return question(0x0A, [8]byte{0: place.Arguments[0], 1: place.Arguments[1], 4: 0xFF, 6: 0xFF, 7: 0xFF})
}

func TestFloodGetsNoMoreThanASlotCarries(t *testing.T) {
	withRepairingMaster(t, func(s *site) {
		asker, bystander := s.repeater(1), s.repeater(2)
		request := askForAll(s, asker)
		before := len(s.sent())
		for range 3000 {
			asker.transmit(request)
			time.Sleep(time.Millisecond)
		}
		if sent := len(s.sent()) - before; sent > 51 || s.env.Monitor.Dropped(link.Limit) < 2900 ||
			s.env.Monitor.Repaired(link.RepairRateLimited) == 0 || len(bystander.heard(2)) > 0 {
			t.Errorf("3000 requests in 3 s drew %d packets", sent)
		}
	})
}

func TestOnlyMembersAskAndOnlyInThisVersion(t *testing.T) {
	withRepairingMaster(t, func(s *site) {
		asker := s.repeater(1)
		request := askForAll(s, asker)
		before := len(s.sent())
		s.end(2).transmit(request)
		asker.transmit(question(0x12, [8]byte{}))
		if time.Sleep(time.Second); len(s.sent()) != before {
			t.Error("a request was answered")
		}
		s.wantDrops(map[link.Reason]uint64{link.Unauthenticated: 1, link.Unsupported: 1})
	})
}

func TestRepairIsOffByDefault(t *testing.T) {
	bothWays(t, RepairOff, func(r racks) {
		r.from.out.chain(losing(20, 24))
		r.say(dmrtest.Voice(60))
		if r.to.group.OnlyReport().Concealed != 4*dmr.BurstFrames || len(r.to.out.on(2))+len(r.from.out.on(2)) > 0 {
			r.Error("slot 2 was used, or the hole not concealed")
		}
	})
}

func TestNonsenseInControlBlocksHoldsNoCallOpen(t *testing.T) {
	for seed := range uint64(40) {
		garble := func(random *rand.Rand) func(*dmrstream.Packet) bool {
			return func(p *dmrstream.Packet) bool {
				if block, ok := p.Burst.CSBK(); ok && p.Kind == dmrstream.ControlBlock {
					block.Opcode ^= uint8(random.IntN(8) * random.IntN(2))
					block.Destination ^= dmr.ID(random.IntN(1<<24) * random.IntN(2))
					block.Source ^= dmr.ID(random.IntN(256) * random.IntN(2) << 16)
					p.Burst = block.Burst(1)
				}
				return true
			}
		}
		bothWays(t, RepairOnDemand, func(r racks) {
			r.from.out.chain(randomLoss(seed, 15), garble(rand.New(rand.NewPCG(seed, 2))))
			r.to.out.chain(garble(rand.New(rand.NewPCG(seed, 3))))
			r.say(dmrtest.Voice(120))
			if stats := r.to.group.Stats(); stats.Calls == 0 || stats.Talking {
				r.Errorf("seed %d: %+v", seed, stats)
			}
		})
	}
}
