package dmrd_test

import (
	"bytes"
	"maps"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

// outlet records what a link sends.
type outlet struct {
	mu      sync.Mutex
	packets []dmrstream.Packet
	times   []time.Time
}

func (o *outlet) Send(_ *dmrstream.Outgoing, p *dmrstream.Packet, now time.Time) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.packets, o.times = append(o.packets, *p), append(o.times, now)
	return true
}

func (*outlet) Heard(dmrstream.Activity, time.Time) {}

// settled returns what was sent, once every call has had time to end.
func (o *outlet) settled() []dmrstream.Packet {
	time.Sleep(5 * time.Second)
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Clone(o.packets)
}

// rig is a link whose talk group 91 on slot 1 is in a group with a listener.
type rig struct {
	*testing.T
	link     *dmrd.Link
	monitor  *link.Monitor
	group    *lmrtest.Group
	member   *bridge.Member
	listener *lmrtest.Recorder
	sent     *outlet
}

const defaultSource = 7000

func withRig(t *testing.T, test func(r *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, group: lmrtest.NewGroup(t), monitor: lmrtest.EnvWith(nil).Monitor, sent: &outlet{}}
		r.link = dmrd.NewLink(dmrd.Options{FarEnd: dmrd.Repeaters, Outlet: r.sent, Env: lmr.Env{Monitor: r.monitor}})
		r.member = attach(r.group, r.link, lmr.Address{TalkGroup: 91, Slot: 1})
		r.listener = r.group.Record(codec.AMBE)
		test(r)
	})
}

func attach(group *lmrtest.Group, l *dmrd.Link, address lmr.Address) *bridge.Member {
	member := group.Join(bridge.MemberOptions{})
	member.Listen(l.Attach(lmr.Leg{Address: address, Member: member, DefaultSource: defaultSource}), time.Now())
	return member
}

func (r *rig) receive(p dmrstream.Packet) {
	r.link.Receive(&p, dmrstream.Origin{Station: 1}, time.Now())
}
func (r *rig) play(packets ...[]dmrstream.Packet) { dmrtest.Play(slices.Concat(packets...), r.receive) }

func (r *rig) calls(want int) []lmrtest.Call {
	r.Helper()
	r.sent.settled()
	calls := r.listener.Calls()
	if len(calls) != want || len(r.group.Reports()) != want {
		r.Fatalf("%d calls heard and %d reported, want %d", len(calls), len(r.group.Reports()), want)
	}
	return calls
}

func (r *rig) wantDrops(want map[link.Reason]uint64) {
	r.Helper()
	if got := lmrtest.Drops(r.monitor); !maps.Equal(got, want) {
		r.Errorf("drops %v, want %v", got, want)
	}
}

func over(bursts int) dmrtest.Over {
	return dmrtest.Over{Call: dmr.Call{Source: 1001, Destination: 91}, Slot: 1, Stream: 5, Bursts: bursts}
}

func pick(packets []dmrstream.Packet, indexes ...int) (picked []dmrstream.Packet) {
	for _, i := range indexes {
		picked = append(picked, packets[i])
	}
	return picked
}

// renumbered is the packets as a server sends them that hides loss and disorder.
func renumbered(packets []dmrstream.Packet) []dmrstream.Packet {
	packets = slices.Clone(packets)
	for i := range packets {
		packets[i].Sequence = uint8(i)
	}
	return packets
}

func damaged(p dmrstream.Packet) dmrstream.Packet {
	copy(p.Burst[:], "this is not link control")
	return p
}

func TestDisorderIsPlayedOnceAndInOrder(t *testing.T) {
	for name, arrival := range map[string][]int{
		"clean":                    {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13},
		"swapped":                  {0, 1, 2, 4, 3, 5, 7, 6, 8, 9, 10, 11, 12, 13},
		"first bursts swapped":     {0, 2, 1, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13},
		"header behind the voice":  {1, 0, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13},
		"repeats":                  {0, 1, 1, 2, 3, 4, 2, 5, 6, 7, 8, 4, 9, 10, 11, 12, 12, 13},
		"header again in the call": {0, 1, 2, 3, 4, 5, 6, 7, 8, 0, 9, 10, 11, 12, 13},
		"stragglers":               {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 13, 7, 0, 12},
	} {
		for numbering, number := range map[string]func([]dmrstream.Packet) []dmrstream.Packet{
			"as sent": slices.Clone[[]dmrstream.Packet], "renumbered": renumbered,
		} {
			t.Run(name+", "+numbering, func(t *testing.T) {
				withRig(t, func(r *rig) {
					r.play(number(pick(over(12).Packets(), arrival...)))
					if !bytes.Equal(r.calls(1)[0].Data, dmrtest.Voice(12)) {
						r.Errorf("the listener heard other voice: %+v", r.group.OnlyReport())
					}
					relayed := dmrtest.OnlyStream(r, r.sent.settled())
					if relayed.Pattern() != "hABCDEFABCDEFt" || !bytes.Equal(relayed.Frames(), dmrtest.Voice(12)) {
						r.Errorf("relayed %s", relayed.Pattern())
					}
				})
			})
		}
	}
}

func TestTerminatorWaitsForTheBurstThatItOvertook(t *testing.T) {
	withRig(t, func(r *rig) {
		packets := over(6).Packets()
		r.play(pick(packets, 0, 1, 2, 3, 4, 5, 7, 6))
		if !bytes.Equal(r.calls(1)[0].Data, dmrtest.Voice(6)) || !dmrtest.SameBursts(r.sent.settled(), packets) {
			r.Error("the last burst was lost")
		}
		r.play(pick(packets, 0, 1, 2, 3, 4, 5, 7))
		time.Sleep(20 * time.Millisecond)
		if reports := r.group.Reports(); len(reports) != 2 || reports[1].Reason != bridge.Released {
			r.Errorf("a call whose last burst never came: %+v", reports)
		}
	})
}

func TestLossKeepsTheTiming(t *testing.T) {
	for lost := 1; lost <= 14; lost++ {
		for _, renumbers := range []bool{false, true} {
			if renumbers && lost%dmr.SuperframeBursts == 0 {
				continue // whole superframes that are missing look like delay
			}
			withRig(t, func(r *rig) {
				packets := slices.Delete(over(24).Packets(), 4, 4+lost)
				if renumbers {
					packets = renumbered(packets)
				}
				r.play(packets[:4])
				time.Sleep(time.Duration(lost) * dmr.BurstInterval)
				r.play(packets[4:])
				heard, after := r.calls(1)[0].Data, (3+lost)*len(dmr.Frames{})
				if report := r.group.OnlyReport(); report.Concealed != 3*lost ||
					!bytes.Equal(heard[after:], dmrtest.Voice(24)[after:]) {
					r.Errorf("%d lost, renumbered %v: %+v", lost, renumbers, report)
				}
			})
		}
	}
}

func TestStallIsNotLossAndTheSequenceWraps(t *testing.T) {
	withRig(t, func(r *rig) {
		packets := over(300).Packets()
		r.play(packets[:100])
		time.Sleep(1200 * time.Millisecond)
		r.play(packets[100:255], pick(packets, 256, 255), packets[257:])
		if !bytes.Equal(r.calls(1)[0].Data, dmrtest.Voice(300)) {
			r.Errorf("%+v", r.group.OnlyReport())
		}
	})
}

func TestLateEntryWaitsToLearnOfEncryption(t *testing.T) {
	for _, service := range []dmr.Service{dmr.Emergency, dmr.Privacy} {
		withRig(t, func(r *rig) {
			analog := r.group.Record(codec.PCMU)
			o := over(30)
			o.Service, o.Alias = service, "Engine 7"
			r.play(o.Packets()[6:]) // from burst F, before a superframe of alias
			call := r.calls(1)[0]
			if call.Source != 1001 || call.Emergency != (service == dmr.Emergency) || call.Alias != "Engine 7" ||
				call.Encrypted != (service == dmr.Privacy) || !bytes.Equal(call.Data, dmrtest.Voice(30)[5*27:]) {
				r.Errorf("service %X: %+v", service, call.CallInfo)
			}
			hasVocoder := transcode.Software{}.Shorten(codec.AMBE) != nil
			if decoded := len(analog.Data()) > 0; decoded != (hasVocoder && !call.Encrypted) {
				r.Errorf("service %X: decoded %v", service, decoded)
			}
			if got := dmrtest.OnlyStream(r, r.sent.settled()).Pattern(); got[:4] != "hFAB" {
				r.Errorf("relayed %s", got)
			}
		})
	}
}

func TestLateEntryWithoutLinkControlIsTakenForClearAfterTwoSuperframes(t *testing.T) {
	withRig(t, func(r *rig) {
		packets := over(18).Packets()[1:]
		for i := range packets {
			packets[i].Burst[16] ^= 0xFF
		}
		r.play(packets[:11])
		if len(r.listener.Calls()) != 0 {
			r.Error("played while unverified")
		}
		r.play(packets[11:12])
		if len(r.listener.Calls()) != 1 {
			r.Error("still not played")
		}
	})
}

func TestMissingTerminator(t *testing.T) {
	withRig(t, func(r *rig) {
		r.play(over(8).Packets()[:9])
		time.Sleep(dmrstream.Timeout)
		if got := dmrtest.OnlyStream(r, r.sent.settled()).Pattern(); got != "hABCDEFABt" ||
			r.group.OnlyReport().Reason != bridge.TimedOut || !r.calls(1)[0].Ended {
			r.Errorf("relayed %s: %+v", got, r.group.OnlyReport())
		}
	})
}

func TestOneStreamIDForEveryOver(t *testing.T) {
	first, other := over(12), over(12)
	other.Source++
	for name, c := range map[string]struct {
		first, second []dmrstream.Packet
		pause         time.Duration
	}{
		"at once":                  {first.Packets(), first.Packets(), 0},
		"after a pause":            {first.Packets(), first.Packets(), time.Second},
		"header lost":              {first.Packets(), first.Packets()[1:], 2 * time.Second},
		"terminator lost":          {first.Packets()[:13], first.Packets(), 500 * time.Millisecond},
		"terminator lost, at once": {first.Packets()[:13], first.Packets(), 0},
		"another radio":            {first.Packets()[:13], other.Packets()[1:], 0},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(r *rig) {
				r.play(c.first)
				time.Sleep(c.pause)
				r.play(c.second)
				for i, call := range r.calls(2) {
					if !bytes.Equal(call.Data, dmrtest.Voice(12)) {
						r.Errorf("call %d has %d bytes", i, len(call.Data))
					}
				}
				if relayed := dmrtest.Streams(r, r.sent.settled()); len(relayed) != 2 || relayed[0][0].Stream == relayed[1][0].Stream {
					r.Errorf("%d streams, which need IDs of their own", len(relayed))
				}
			})
		})
	}
}

func TestInterleavedCallsAreNotMixed(t *testing.T) {
	withRig(t, func(r *rig) {
		other := over(12)
		other.Source, other.Stream = 2002, 6
		rival := other.Packets()
		dmrtest.Play(over(12).Packets(), func(p dmrstream.Packet) {
			r.receive(p)
			r.receive(rival[p.Sequence])
		})
		if call := r.calls(1)[0]; call.Source != 1001 || !bytes.Equal(call.Data, dmrtest.Voice(12)) {
			r.Errorf("heard %+v", call.CallInfo)
		}
	})
}

func TestDamagedLinkControlAndDataDisturbNothing(t *testing.T) {
	withRig(t, func(r *rig) {
		packets := over(12).Packets()
		csbk := packets[0]
		csbk.Kind, csbk.Burst = dmrstream.Terminator+1, dmr.CSBK{Opcode: 0x3D, Destination: 91}.Burst(1)
		noise := []dmrstream.Packet{damaged(packets[0]), damaged(packets[13]), csbk}
		r.play(noise, packets[13:])
		r.calls(0)
		r.play(packets[:5], noise, packets[5:])
		if !bytes.Equal(r.calls(1)[0].Data, dmrtest.Voice(12)) || !dmrtest.SameBursts(r.sent.settled(), packets) {
			r.Errorf("%+v", r.group.OnlyReport())
		}
		r.wantDrops(map[link.Reason]uint64{link.Malformed: 4, link.Stale: 1})
	})
}

func TestLinkControlNeverReroutes(t *testing.T) {
	withRig(t, func(r *rig) {
		elsewhere := over(6)
		elsewhere.Destination = 92
		packets := elsewhere.Packets()
		for i := range packets {
			packets[i].Destination = 91
		}
		r.play(packets)
		if r.calls(1)[0].Destination != 91 || dmrtest.OnlyStream(r, r.sent.settled()).Call().Destination != 91 {
			r.Error("the call followed its link control")
		}
	})
}

func TestUnmappedCallGoesNowhere(t *testing.T) {
	withRig(t, func(r *rig) {
		otherGroup, otherSlot, private := over(6), over(6), over(6)
		otherGroup.Destination, otherSlot.Slot, private.Private = 92, 2, true
		r.play(otherGroup.Packets(), otherSlot.Packets(), private.Packets())
		r.calls(0)
		if len(r.sent.settled()) != 0 {
			r.Error("it was repeated")
		}
		r.wantDrops(map[link.Reason]uint64{link.Unmapped: 3 * 7})
	})
}

func TestCallMovesToTheLegThatReplacesItsOwn(t *testing.T) {
	withRig(t, func(r *rig) {
		packets, address := over(12).Packets(), lmr.Address{TalkGroup: 91, Slot: 1}
		r.play(packets[:7])
		r.member.Leave(time.Now())
		r.link.Detach(address)
		attach(r.group, r.link, address)
		r.play(packets[7:])
		if r.calls(2); !bytes.Equal(r.listener.Data(), dmrtest.Voice(12)) || len(dmrtest.Streams(r, r.sent.settled())) != 2 {
			r.Errorf("%+v", r.group.Reports())
		}
	})
}

func TestStreamsOnOneSlotAreBoundedAndForgotten(t *testing.T) {
	withRig(t, func(r *rig) {
		o := over(6)
		for o.Stream = 1; o.Stream <= 10; o.Stream++ {
			r.receive(o.Packets()[0])
		}
		r.wantDrops(map[link.Reason]uint64{link.Limit: 6})
		time.Sleep(dmrstream.Timeout)
		r.play(o.Packets())
		if r.sent.settled(); !bytes.Equal(r.listener.Data(), dmrtest.Voice(6)) {
			r.Error("the next call was not heard")
		}
	})
}
