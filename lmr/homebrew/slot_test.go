package homebrew

import (
	"bytes"
	"strings"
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
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

func say(group *lmrtest.Group, bursts int) {
	group.Say(bridge.CallInfo{}, codec.AMBE, dmrtest.Voice(bursts))
}

func TestBothSlotsAreRepeatedBitForBitAndAtOnce(t *testing.T) {
	withMaster(t, func(s *site) {
		s.leg(fire)
		s.leg(works)
		a, b, c := s.repeater(1), s.repeater(2), s.repeater(3)
		first, second := over(1001, fire, 8).Packets(), over(2002, works, 8).Packets()
		first[3].Reception = [2]byte{2, 0x3A}
		dmrtest.Play(first, func(p dmrstream.Packet) {
			before := len(s.sent())
			a.transmit(p)
			b.transmit(second[p.Sequence])
			if sent := len(s.sent()) - before; sent != 4 {
				t.Errorf("%d packets left at once, want 4", sent)
			}
		})
		if !dmrtest.SameBursts(b.heard(1), first) || !dmrtest.SameBursts(c.heard(1), first) ||
			!dmrtest.SameBursts(a.heard(2), second) || !dmrtest.SameBursts(c.heard(2), second) {
			t.Error("the bursts changed")
		}
		a.wantCalls(1)
		b.wantCalls(2)
	})
}

func TestSecondLegRewritesTheTalkGroupEverywhere(t *testing.T) {
	withMaster(t, func(s *site) {
		s.leg(fire).Attach(s.Module, lmr.Leg{Address: works})
		talker, listener := s.repeater(1), s.repeater(2)
		talker.play(over(1001, fire, 12).Packets())
		got := listener.wantCalls(2, 93)[0]
		embedded, bad := got.Embedded()
		want := dmr.Call{Source: 1001, Destination: 93}
		if !bytes.Equal(got.Frames(), dmrtest.Voice(12)) || bad != 0 || len(embedded) != 2 || embedded[0] != want.LC() {
			t.Errorf("sent %s with %x", got.Pattern(), embedded)
		}
	})
}

func TestSimplexHotspotUsesSlot2ForAnyLeg(t *testing.T) {
	withMaster(t, func(s *site) {
		group := s.leg(fire)
		hotspot, repeater := s.end(1).login(simplex), s.repeater(2)
		hotspot.play(over(1001, lmr.Address{TalkGroup: 91, Slot: 2}, 6).Packets())
		repeater.wantCalls(1, 91)
		say(group, 6)
		hotspot.wantCalls(2, 91)
		hotspot.wantCalls(1)
	})
}

func TestSimplexHotspotDoesNotHearItselfThroughAnotherLeg(t *testing.T) {
	withMaster(t, func(s *site) {
		onSlot2 := lmr.Address{TalkGroup: 91, Slot: 2}
		s.leg(fire).Attach(s.Module, lmr.Leg{Address: onSlot2})
		hotspot := s.end(1).login(simplex)
		hotspot.play(over(1001, onSlot2, 3).Packets())
		hotspot.wantCalls(2)
	})
}

func TestHangTimeKeepsTheSlotForItsGroup(t *testing.T) {
	withMaster(t, func(s *site) {
		first, second := s.leg(fire), s.leg(police)
		r := s.repeater(1)
		r.play(over(1001, fire, 6).Packets())
		say(second, 6)
		time.Sleep(1500 * time.Millisecond)
		say(first, 6) // the reply, which starts the hang time again
		time.Sleep(time.Second)
		say(second, 60)
		streams, sent := r.wantCalls(1, 91, 92), s.sent()
		gap := sent[len(sent)-len(streams[1])].Time.Sub(sent[len(sent)-len(streams[1])-1].Time)
		if gap < hangTime || gap > hangTime+dmr.BurstInterval {
			t.Errorf("the slot was held for %v", gap)
		}
	})
}

func TestNoHangTimeAndNoInterleaving(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newMasterSite(t, MasterOptions{})
		first, second := s.leg(fire), s.leg(police)
		r := s.repeater(1)
		go say(first, 6)
		time.Sleep(100 * time.Millisecond)
		say(second, 12)
		if streams := r.wantCalls(1, 91, 92); !bytes.Equal(streams[1].Frames(), dmrtest.Voice(12)) {
			t.Errorf("the call that waited: %s", streams[1].Pattern())
		}
	})
}

func TestLocalRadioTakesItsSlotWhateverHoldsIt(t *testing.T) {
	withMaster(t, func(s *site) {
		network, local := s.leg(fire), s.leg(police)
		busy, idle := s.repeater(1), s.repeater(2)
		go say(network, 90)
		time.Sleep(500 * time.Millisecond)
		busy.play(over(2002, police, 6).Packets())
		streams := busy.wantCalls(1, 91, 91)
		if got := streams[1].Pattern(); !strings.HasPrefix(got, "hABCDEF") || len(got) > 30 {
			t.Errorf("after the hang time: %s", got)
		}
		if local.OnlyReport().Frames != 18 || !bytes.Equal(idle.wantCalls(1, 91)[0].Frames(), dmrtest.Voice(90)) {
			t.Error("a call was disturbed")
		}
	})
}

func TestUnmappedCallLeavesNoHangTime(t *testing.T) {
	withMaster(t, func(s *site) {
		group, r := s.leg(fire), s.repeater(1)
		r.play(over(1001, police, 6).Packets())
		say(group, 6)
		r.wantCalls(1, 91)
	})
}

func TestRepeaterThatLogsInDuringACallJoinsWithAHeader(t *testing.T) {
	withMaster(t, func(s *site) {
		s.leg(fire)
		talker := s.repeater(1)
		o := over(1001, fire, 12)
		o.Service = dmr.Emergency
		talker.play(o.Packets()[:3])
		late := s.repeater(2)
		talker.play(o.Packets()[3:])
		if got := late.wantCalls(1, 91)[0]; got.Pattern() != "hABCDEFt" || got.Call() != o.Call {
			t.Errorf("sent %s of %+v", got.Pattern(), got.Call())
		}
	})
}

func TestEmergencyOverridesHangTimeAndOrdinaryCalls(t *testing.T) {
	withMaster(t, func(s *site) {
		ordinary, urgent := s.leg(fire), s.leg(police)
		r := s.repeater(1)
		go say(ordinary, 30)
		time.Sleep(500 * time.Millisecond)
		urgent.Say(bridge.CallInfo{Emergency: true}, codec.AMBE, dmrtest.Voice(6))
		time.Sleep(1500 * time.Millisecond)
		ordinary.Say(bridge.CallInfo{Emergency: true}, codec.AMBE, dmrtest.Voice(6))
		for _, got := range r.wantCalls(1, 91, 92, 91)[1:] {
			if got.Call().Service&dmr.Emergency == 0 || !bytes.Equal(got.Frames(), dmrtest.Voice(6)) {
				t.Errorf("sent %s of %+v", got.Pattern(), got.Call())
			}
		}
	})
}

func TestQuickReplyCutsPaddingShortAndLosesNothing(t *testing.T) {
	withMaster(t, func(s *site) {
		group := s.leg(fire)
		talker, listener := s.repeater(1), s.repeater(2)
		say(group, 7)
		time.Sleep(150 * time.Millisecond)
		reply := over(1001, fire, 6).Packets()
		talker.play(reply)
		if !dmrtest.SameBursts(listener.wantCalls(1, 91, 91)[1], reply) {
			t.Error("the reply was clipped")
		}
	})
}

func TestRepeatingObeysTheFloor(t *testing.T) {
	withMaster(t, func(s *site) {
		group := s.leg(fire)
		group.Configure(bridge.Settings{TimeLimit: time.Second})
		stuck, rival, listener := s.repeater(1), s.repeater(2), s.repeater(3)
		time.AfterFunc(100*time.Millisecond, func() { rival.play(over(2002, fire, 6).Packets()) })
		stuck.play(over(1001, fire, 60).Packets())
		if got := listener.wantCalls(1, 91)[0]; got.Call().Source != 1001 || len(got) != 18 || group.OnlyReport().Reason != bridge.TimeLimit {
			t.Errorf("sent %s of %+v", got.Pattern(), got.Call())
		}
	})
}

func TestPrivateCallGoesWhereTheRadioWasLastHeard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		options := MasterOptions{CallOptions: CallOptions{
			HangTime: hangTime, Directory: &Directory{},
			Radios: bridge.RadioFilter{Deny: []bridge.RadioRange{{First: 666, Last: 666}}},
		}}
		north, south := newMasterSite(t, options), newMasterSite(t, options)
		group := north.leg(lmr.Address{TalkGroup: 2002, Slot: 1})
		south.leg(works)
		caller, former, called, bystander := north.repeater(1), north.repeater(2), south.repeater(3), south.repeater(4)
		call := privateOver(1001, 2002, 1).Packets()

		caller.play(call)
		caller.play(privateOver(666, 1001, 2).Packets())
		north.wantDrops(map[link.Reason]uint64{link.Unmapped: 7, link.NotAllowed: 7})
		former.play(over(2002, police, 1).Packets())
		called.play(over(2002, works, 1).Packets())
		caller.play(call)
		called.play(privateOver(2002, 1001, 2).Packets()[:5])

		if !dmrtest.SameBursts(called.wantCalls(2, 2002)[0], call) || caller.wantCalls(1, 1001)[0].Pattern() != "hABCDt" {
			t.Error("the call or its reply changed")
		}
		former.wantCalls(1)
		bystander.wantCalls(2, 93)
		if len(group.Reports()) != 0 {
			t.Error("a private call reached a talk group")
		}
	})
}

func TestPrivateCallCrossesSlotsButNeverReturnsToItsOwn(t *testing.T) {
	withMaster(t, func(s *site) {
		r := s.repeater(1)
		r.play(over(2002, works, 1).Packets())
		r.play(privateOver(1001, 2002, 2).Packets())
		r.wantCalls(2)
		r.play(privateOver(1001, 2002, 1).Packets())
		r.wantCalls(2, 2002)
	})
}

func TestAnnouncementTakesTheSlotAndKeepsIt(t *testing.T) {
	withMaster(t, func(s *site) {
		ordinary, announcing := s.leg(fire), s.leg(police)
		r := s.repeater(1)
		go ordinary.Say(bridge.CallInfo{Emergency: true}, codec.AMBE, dmrtest.Voice(24))
		time.Sleep(500 * time.Millisecond)
		announcing.Say(bridge.CallInfo{Broadcast: true}, codec.AMBE, dmrtest.Voice(30))
		if got := r.wantCalls(1, 91, 92)[1]; !bytes.Equal(got.Frames(), dmrtest.Voice(30)) {
			t.Errorf("sent %s of %+v", got.Pattern(), got.Call())
		}
	})
}

func TestBroadcastTakesAnotherRepeatersSlotOnlyWithThePrivilege(t *testing.T) {
	for privileged, want := range map[bool][]dmr.ID{true: {91, 92}, false: {91}} {
		withMaster(t, func(s *site) {
			ordinary := s.leg(fire)
			lmrtest.NewGroup(s.T).Attach(withOptions{s.Module, bridge.MemberOptions{MayAnnounce: privileged}}, lmr.Leg{Address: police})
			talker, r, o := s.repeater(1), s.repeater(2), over(1001, police, 12)
			go say(ordinary, 18)
			time.Sleep(200 * time.Millisecond)
			o.Service = dmr.Broadcast
			talker.play(o.Packets())
			r.wantCalls(1, want...)
		})
	}
}

// withOptions gives the members of a module's legs their options.
type withOptions struct {
	lmr.Module
	options bridge.MemberOptions
}

func (c withOptions) Attach(leg lmr.Leg) bridge.Sink {
	leg.Member.Configure(c.options)
	return c.Module.Attach(leg)
}

func TestEmergencyAlarmIsRaisedWithoutACall(t *testing.T) {
	withMaster(t, func(s *site) {
		group, r := s.leg(fire), s.repeater(1)
		for _, block := range []dmr.CSBK{
			{Opcode: 0x27, FID: 0x10, Source: 1001, Destination: 91},
			{Opcode: 0x27, FID: 0x10, Source: 1002, Destination: 5},
			{Opcode: 0x1F, FID: 0x10, Source: 1003, Destination: 91},
		} {
			r.transmit(dmrstream.Packet{Source: block.Source, Destination: block.Destination, Slot: 1, Kind: 0x23, Stream: 9, Burst: block.Burst(1)})
		}
		if raised := group.Emergencies(); len(raised) != 1 || raised[0].Source != 1001 || group.Stats().Calls != 0 {
			t.Errorf("raised %+v", raised)
		}
	})
}
