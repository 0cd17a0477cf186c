package homebrew

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
)

var holes = []time.Duration{100 * time.Millisecond, time.Second, 3 * time.Second, 4900 * time.Millisecond}

func burstsIn(d time.Duration) int { return int((d + dmr.BurstInterval - 1) / dmr.BurstInterval) }

func TestHolesAreFilledThroughTheOtherSlot(t *testing.T) {
	for _, hole := range holes {
		t.Run(hole.String(), func(t *testing.T) {
			bothWays(t, RepairOnDemand, func(r racks) {
				voice := dmrtest.Voice(180)
				r.blackout(20, hole)
				r.say(voice)
				r.wantWhole(voice)
				missed := burstsIn(hole)
				r.wantCount(r.from, link.RepairServed, missed)
				r.wantCount(r.to, link.RepairRequested, missed)
				r.wantCount(r.to, link.RepairRecovered, missed)
				r.wantCount(r.to, link.RepairLost, 0)

				call, repairs := r.from.out.on(1), r.from.out.calls(r.T, 2)
				for i := 1; i < len(call); i++ {
					if gap := call[i].at.Sub(call[i-1].at); gap != dmr.BurstInterval {
						r.Fatalf("the call was disturbed: %v before packet %d", gap, i)
					}
				}
				if len(repairs) != 1 || !repairs[0].Call().Private || repairs[0].Call().Source != talker ||
					!bytes.Equal(repairs[0].Frames(), voice[19*27:][:missed*27]) {
					r.Fatalf("slot 2 does not hold just the missed bursts, as a private call: %d streams", len(repairs))
				}
				for _, w := range []*wire{r.from.out, r.to.out} {
					for sent := w.on(2); len(sent) > 1; sent = sent[1:] {
						if gap := sent[1].at.Sub(sent[0].at); gap < dmr.BurstInterval/2 {
							r.Fatalf("two bursts on slot 2 are %v apart", gap)
						}
					}
				}
			})
		})
	}
}

func TestHolesAreFilledOverASlowLink(t *testing.T) {
	for _, hole := range holes {
		bothWays(t, RepairOnDemand, func(r racks) {
			r.from.out.slow(290 * time.Millisecond)
			r.to.out.slow(290 * time.Millisecond)
			voice := dmrtest.Voice(180)
			r.blackout(20, hole)
			r.say(voice)
			r.wantWhole(voice)
		})
	}
}

func TestLostEdgesAreFilled(t *testing.T) {
	const bursts = 120
	for name, lose := range map[string][2]int{
		"header": {0, 1}, "first burst": {1, 2}, "first superframe": {1, 7}, "header and 1 s": {0, 18}, "header and 4.9 s": {0, 82},
		"3 s after the header": {1, 51}, "last burst": {bursts, bursts + 1}, "terminator": {bursts + 1, bursts + 2},
		"last burst and terminator": {bursts, bursts + 2}, "last 3 s": {bursts - 49, bursts + 2}, "last 4.9 s": {bursts - 80, bursts + 2},
	} {
		test := func(steps func() []func(*dmrstream.Packet) bool) func(racks) {
			return func(r racks) {
				voice := dmrtest.Voice(bursts)
				r.blackout(lose[0], time.Duration(lose[1]-lose[0])*dmr.BurstInterval, steps()...)
				r.say(voice)
				r.wantWhole(voice)
			}
		}
		t.Run(name, func(t *testing.T) {
			bothWays(t, RepairOnDemand, test(func() []func(*dmrstream.Packet) bool { return nil }))
			throughServer(t, test(func() []func(*dmrstream.Packet) bool { return []func(*dmrstream.Packet) bool{renumbering()} }))
		})
	}
}

func TestCallOfWhichOnlyTheHeaderCameIsFetched(t *testing.T) {
	bothWays(t, RepairOnDemand, func(r racks) {
		voice := dmrtest.Voice(18)
		r.blackout(1, 2*time.Second)
		r.say(voice)
		r.wantWhole(voice)
	})
}

func TestLostTerminatorKeepsNobodyWaiting(t *testing.T) {
	bothWays(t, RepairOnDemand, func(r racks) {
		r.from.out.chain(losing(19, 20))
		r.from.group.Say(bridge.CallInfo{Source: talker}, codec.AMBE, dmrtest.Voice(18))
		time.Sleep(700 * time.Millisecond)
		r.wantWhole(dmrtest.Voice(18))
	})
}

func TestHolesAcrossTheSequenceWrap(t *testing.T) {
	for _, first := range []int{200, 250, 256, 500} {
		t.Run(fmt.Sprint(first), func(t *testing.T) {
			bothWays(t, RepairOnDemand, func(r racks) {
				// The hole starts in silence, where only the sequence byte tells one burst from another.
				voice := withSilence(dmrtest.Voice(600), first-50, first+10)
				r.blackout(first, 4900*time.Millisecond)
				r.say(voice)
				r.wantWhole(voice)
			})
		})
	}
}

// A loss of 6 or 12 bursts leaves no trace in the sequence byte or the letters.
func TestHolesBehindAMasterThatRenumbers(t *testing.T) {
	for _, missed := range []int{1, 2, 5, 6, 12, 17, 50, 78, 82} {
		t.Run(fmt.Sprint(missed), func(t *testing.T) {
			throughServer(t, func(r racks) {
				voice := dmrtest.Voice(300)
				r.to.out.chain(renumbering())
				r.blackout(200, time.Duration(missed)*dmr.BurstInterval, losing(30, 36), renumbering())
				r.say(voice)
				r.wantWhole(voice)
			})
		})
	}
}

func TestDoubtIsConcealed(t *testing.T) {
	throughServer(t, func(r racks) {
		// Both sides of the hole are silent, so that nothing but the sequence byte could tell where it is.
		voice := withSilence(withSilence(dmrtest.Voice(240), 10, 70), 80, 140)
		r.blackout(66, 20*dmr.BurstInterval, renumbering())
		r.say(voice)
		if heard := r.wantInOrder(voice); heard != (10+100)*dmr.BurstFrames {
			r.Errorf("heard %d frames of speech, want all but the hole's", heard)
		}
		r.wantCount(r.from, link.RepairServed, 0)
		r.wantConcealed()
	})
}

func randomLoss(seed uint64, percent int) func(*dmrstream.Packet) bool {
	random := rand.New(rand.NewPCG(seed, 0))
	return func(*dmrstream.Packet) bool { return random.IntN(100) >= percent }
}

func TestRandomLossOnBothSlots(t *testing.T) {
	for _, percent := range []int{1, 5, 10, 20, 30} {
		for seed := range uint64(10) {
			t.Run(fmt.Sprintf("%d%%/%d", percent, seed), func(t *testing.T) {
				bothWays(t, RepairOnDemand, func(r racks) {
					voice := dmrtest.Voice(300)
					r.from.out.chain(randomLoss(seed, percent))
					r.to.out.chain(randomLoss(seed+100, percent))
					r.say(voice)
					r.wantWhole(voice)
				})
			})
		}
	}
}

func TestNoWrongAudioWhateverIsLostOrRenumbered(t *testing.T) {
	for seed := uint64(950); seed < 1010; seed++ {
		throughServer(t, func(r racks) {
			random := rand.New(rand.NewPCG(seed, 1))
			voice := dmrtest.Voice(300)
			for range 4 {
				first := random.IntN(240)
				withSilence(voice, first, first+random.IntN(60))
			}
			hole := time.Duration(random.IntN(100)) * dmr.BurstInterval
			r.blackout(random.IntN(250), hole, randomLoss(seed, random.IntN(25)), renumbering(), randomLoss(seed+1, random.IntN(10)))
			r.say(voice)
			if r.wantInOrder(voice) == 0 {
				r.Errorf("seed %d: nothing was heard", seed)
			}
		})
	}
}

func TestNoLossCostsNothing(t *testing.T) {
	bothWays(t, RepairReserved, func(r racks) {
		ear := &clockedEar{}
		r.to.group.Join(bridge.MemberOptions{}).Listen(ear, time.Now())
		r.say(dmrtest.Voice(60))
		sent := r.from.out.on(1)
		for i, at := range ear.bursts {
			if delay := at.Sub(sent[i+1].at); delay != wireDelay {
				r.Fatalf("burst %d took %v", i, delay)
			}
		}
		if len(ear.bursts) != 60 || ear.ended.Sub(sent[61].at) != wireDelay || len(r.from.out.on(2))+len(r.to.out.on(2)) > 0 {
			r.Errorf("%d bursts, and the end is late or slot 2 was used", len(ear.bursts))
		}
	})
}

type clockedEar struct {
	bursts []time.Time
	ended  time.Time
}

func (*clockedEar) Output() bridge.Output {
	return bridge.Output{Format: codec.AMBE, Frames: dmr.BurstFrames}
}
func (*clockedEar) Start(*bridge.CallInfo, time.Time) bool { return true }
func (e *clockedEar) Voice(_ *bridge.Burst, now time.Time) { e.bursts = append(e.bursts, now) }
func (e *clockedEar) End(_ bool, now time.Time) bool       { e.ended = now; return true }

func TestSwappedBurstsNeedNoRepair(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newRepairingPeerSite(t)
		ear := m.leg(fire).Record(codec.AMBE)
		packets := over(talker, fire, 18).Packets()
		packets[5], packets[6] = packets[6], packets[5]
		m.play(slices.Insert(packets, 10, packets[9]))
		if sent := m.heard(2); len(sent) > 0 || !bytes.Equal(ear.Data(), dmrtest.Voice(18)) {
			t.Errorf("%d packets on slot 2, and %d bytes heard", len(sent), len(ear.Data()))
		}
	})
}

func TestNextTalkerWaitsForTheRepairAndLosesNothing(t *testing.T) {
	bothWays(t, RepairOnDemand, func(r racks) {
		voice := dmrtest.Voice(120)
		r.blackout(25, 2*time.Second)
		r.from.group.Say(bridge.CallInfo{Source: talker}, codec.AMBE, voice[:54*27])
		time.Sleep(500 * time.Millisecond)
		r.from.group.Say(bridge.CallInfo{Source: talker + 1}, codec.AMBE, voice[54*27:])
		time.Sleep(20 * time.Second)
		if calls := r.to.ear.Calls(); len(calls) != 2 || calls[1].Source != talker+1 || !bytes.Equal(r.to.ear.Data(), voice) {
			r.Errorf("heard %+v", r.to.group.Reports())
		}
	})
}

func TestMasterRepairsAPeersCallForTheOtherPeer(t *testing.T) {
	for _, hop := range []string{"first", "second"} {
		synctest.Test(t, func(t *testing.T) {
			master, from, to := newRackMaster(t, RepairOnDemand), newRackPeer(t, 1, RepairOnDemand), newRackPeer(t, 2, RepairOnDemand)
			star(t, master, from, to)
			map[string]racks{"first": {t, from, master}, "second": {t, master, to}}[hop].blackout(20, 3*time.Second)
			r, voice := racks{t, from, to}, dmrtest.Voice(120)
			r.say(voice)
			r.wantWhole(voice)
			if _, bad := master.out.calls(t, 1)[0].Embedded(); bad > 0 {
				t.Errorf("%s hop: %d superframes were repeated with broken link control", hop, bad)
			}
			if hop == "second" && slices.ContainsFunc(master.out.on(2), func(p timedPacket) bool { return p.Station != 2 || p.Destination != 2 }) {
				t.Error("the repair did not go to the asker alone")
			}
		})
	}
}

func TestListenerResumesSoonAfterTheLink(t *testing.T) {
	for _, hole := range holes {
		bothWays(t, RepairOnDemand, func(r racks) {
			ear := &clockedEar{}
			r.to.group.Join(bridge.MemberOptions{NoCatchUp: true}).Listen(ear, time.Now())
			r.blackout(20, hole)
			r.say(dmrtest.Voice(120))
			if wait := ear.bursts[19].Sub(r.from.out.on(1)[20].at.Add(hole)); wait > 400*time.Millisecond {
				r.Errorf("it took %v after a hole of %v", wait, hole)
			}
		})
	}
}

func TestEncryptedCallIsRepaired(t *testing.T) {
	bothWays(t, RepairOnDemand, func(r racks) {
		voice := dmrtest.Voice(60)
		r.blackout(20, time.Second)
		r.from.group.Say(bridge.CallInfo{Source: talker, Encrypted: true}, codec.AMBE, voice)
		time.Sleep(10 * time.Second)
		if r.wantWhole(voice); !r.to.group.OnlyReport().Encrypted {
			r.Error("it is taken for clear")
		}
	})
}
