package ipsc

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

// madeUp is a header as a repeater makes it up for a late entry.
func madeUp(p packet, lc dmr.LC) []byte {
	p.kind, p.sender = kindHeader, 1
	return slices.Concat(p.appendTo(nil)[:headSize], []byte{0, 0, 8, 0x10, 0, 0, 0x60}, lc[:], []byte{0, 0, 0})
}

func asHeader(p *packet, lc dmr.LC) {
	burst := lc.Header(1)
	p.kind, p.voice, p.block = kindHeader, voice{}, block{Block: burst.Block(dmr.TypeHeader)}
}

func TestWhatRepeatersReallySendIsOneWholeCall(t *testing.T) {
	const bursts = 24
	garbage := dmr.Call{Source: 4242, Destination: 92, Service: dmr.Emergency | dmr.Privacy}
	for name, c := range map[string]struct {
		spoil func(p []packet) []packet
		// lost are the bursts that must be concealed.
		lost []int
	}{
		"no header":                   {spoil: func(p []packet) []packet { return p[1:] }},
		"a header with a wrong check": {spoil: func(p []packet) []packet { p[0].block.Data[3], p[0].block.Data[7] = 1, 1; return p }},
		"the end flag in mid-call":    {spoil: func(p []packet) []packet { p[5].isLast, p[12].isLast = true, true; return p }},
		"an A that is missed with no gap in the numbers": {lost: []int{6}, spoil: func(p []packet) []packet {
			for i := range p[7:] {
				p[7+i].sequence--
			}
			p[7] = packet{}
			return p
		}},
		"a lost C, and an E without its link control": {lost: []int{2}, spoil: func(p []packet) []packet {
			p[3], p[5].voice.hasLC = packet{}, false
			return p
		}},
		"wrong EMBs and fragments": {spoil: func(p []packet) []packet {
			for i := 2; i <= 6; i++ {
				p[i+6].voice.emb, p[i+6].voice.fragment = dmr.EMB{Colour: 9, Part: dmr.Part(i % 4)}, 0xDEAD
			}
			return p
		}},
		"an E that names others than its packet": {spoil: func(p []packet) []packet { p[11].voice.lc = garbage.LC(); return p }},
		"other IDs without a link control": {spoil: func(p []packet) []packet {
			p[8].parties, p[9].parties = parties{1, 2}, parties{3, 4}
			return p
		}},
	} {
		t.Run(name, func(t *testing.T) {
			withSite(t, testMaster(false), func(s *site) {
				group, heard := s.leg(fire)
				s.repeater(1).play(c.spoil(over(dmr.Call{Source: 1001, Destination: 91, FID: 0x10, Service: 0x20}, 1, bursts)))
				s.wantSpeech(s.only(heard), bursts, c.lost...)
				if report := group.OnlyReport(); report.Reason != bridge.Released {
					t.Errorf("the call is %+v", report)
				}
			})
		})
	}
}

func (s *site) wantSpeech(call lmrtest.Call, bursts int, lost ...int) {
	s.Helper()
	const size = len(dmr.Frames{})
	said := speech(bursts)
	if len(call.Data) != len(said) || call.Source != 1001 || call.Emergency || call.Encrypted {
		s.Fatalf("%d bursts of %d were heard, in %+v", len(call.Data)/size, bursts, call.CallInfo)
	}
	for n := range bursts {
		if bytes.Equal(call.Data[n*size:][:size], said[n*size:][:size]) == slices.Contains(lost, n) {
			s.Errorf("burst %d is %x", n, call.Data[n*size:][:size])
		}
	}
}

// split makes of a call what an XPR 8400 does: each link control of an alias starts a new one, with its letters for IDs.
func split(p []packet, name string, jump uint16, hasHeaders bool) (lost []int) {
	alias := dmr.NewAlias(name, dmr.AliasUTF8)
	for part := 1; 6*part+6 < len(p); part++ {
		lc, e := fromOne.LC(), 6*part+5
		if part%2 == 1 {
			lc = alias.Block(part / 2 % alias.Blocks())
		}
		for i, fragment := range lc.Embed() {
			p[e-3+i].voice.fragment = fragment
		}
		p[e].voice.lc = lc
		for i := e; i < len(p); i++ {
			p[i].counter++
			p[i].sequence += jump
			p[i].parties = parties{dmr.ReadID(lc[6:]), dmr.ReadID(lc[3:])}
		}
		if hasHeaders && part%2 == 1 {
			asHeader(&p[e], lc)
			asHeader(&p[e+1], lc)
			lost = append(lost, e-1, e)
		}
	}
	return lost
}

func TestAnAliasDoesNotSplitTheCall(t *testing.T) {
	const name, bursts = "Engine 7, North", 54
	for _, jump := range []uint16{0, 3, 20000, 65530} {
		for _, hasHeaders := range []bool{false, true} {
			withSite(t, testMaster(false), func(s *site) {
				t.Logf("the numbers jump by %d; headers in the place of E and F: %v", jump, hasHeaders)
				_, heard := s.leg(fire)
				packets := over(fromOne, 1, bursts)
				lost := split(packets, name, jump, hasHeaders)
				s.repeater(1).play(packets)
				call := s.only(heard)
				s.wantSpeech(call, bursts, lost...)
				if call.Alias != name {
					t.Errorf("the alias is %q", call.Alias)
				}
				s.wantDrops(nil)
			})
		}
	}
}

func TestAnAliasNeverStartsACall(t *testing.T) {
	withSite(t, testMaster(false), func(s *site) {
		_, heard := s.leg(fire)
		packets := over(fromOne, 1, 18)
		split(packets, "Engine 7", 0, true)
		s.repeater(1).play(packets[11:])
		if call := s.only(heard); call.Source != 1001 || !bytes.HasSuffix(speech(18), call.Data) {
			t.Errorf("heard %+v", call.CallInfo)
		}
		s.wantRefusals()
	})
}

func TestALinkControlWithOtherIDsStartsAnotherCall(t *testing.T) {
	for _, from := range []int{0, 5} { // its header, or its first E
		withSite(t, testMaster(false), func(s *site) {
			_, heard := s.leg(fire)
			s.repeater(1).play(slices.Concat(over(fromOne, 1, 6)[:7], over(dmr.Call{Source: 1002, Destination: 91}, 1, 12)[from:]))
			rest()
			calls := heard.Calls()
			if len(calls) != 2 || calls[1].Source != 1002 || !bytes.Equal(calls[1].Data, speech(12)[max(from-1, 0)*len(dmr.Frames{}):]) {
				t.Errorf("from packet %d on, %d calls were heard", from, len(calls))
			}
		})
	}
}

func TestAMadeUpHeaderIsBelievedOnlyWithThePacketsIDs(t *testing.T) {
	for source, isEmergency := range map[dmr.ID]bool{1001: true, 1002: false} {
		withSite(t, testMaster(false), func(s *site) {
			_, heard := s.leg(fire)
			one, packets := s.repeater(1), over(fromOne, 1, 6)
			one.tell(madeUp(packets[0], dmr.Call{Source: source, Destination: 91, Service: dmr.Emergency}.LC()))
			one.play(packets[1:])
			if call := s.only(heard); call.Emergency != isEmergency || call.Source != 1001 {
				t.Errorf("after a header of radio %d the call is %+v", source, call.CallInfo)
			}
		})
	}
}

func TestADoubtfulLinkControlIsNotUsed(t *testing.T) {
	withSite(t, testMaster(false), func(s *site) {
		_, heard := s.leg(fire)
		one, packets := s.repeater(1), over(fromOne, 1, 12)
		e := packets[5]
		e.sender, e.parties, e.voice.lc = 1, parties{1002, 91}, dmr.Call{Source: 1002, Destination: 91, Service: dmr.Emergency}.LC()
		doubtful := e.appendTo(nil)
		doubtful[headSize+1] |= contentDoubtful
		one.play(packets[:5])
		one.tell(doubtful)
		one.play(append([]packet{{}}, packets[6:]...))
		s.wantSpeech(s.only(heard), 12)
	})
}

func TestEmptyPacketsNeitherStartNorProlongACall(t *testing.T) {
	withSite(t, testMaster(false), func(s *site) {
		group, _ := s.leg(fire)
		one, packets := s.repeater(1), over(fromOne, 1, 6)
		packets[1].sender = 1
		head := packets[1].appendTo(nil)[:headSize-1]
		one.play(packets[:7])
		for range 30 {
			one.tell(slices.Concat(head, unhex(t, "13 000000")))
			one.tell(slices.Concat(head, unhex(t, "26 c00003 8002 0000 4883")))
			time.Sleep(beat)
		}
		if report := group.OnlyReport(); report.Reason != bridge.TimedOut || report.Frames != 18 {
			t.Errorf("the call is %+v", report)
		}
		s.wantDrops(nil)
	})
}

func TestBadFramesAreErasedAndStayFlagged(t *testing.T) {
	withSite(t, testMaster(true), func(s *site) {
		_, heard := s.leg(fire)
		one, two, packets := s.repeater(1), s.repeater(2), over(fromOne, 1, 6)
		packets[0].block.strength = 113
		for i := range dmr.BurstFrames {
			packets[1+i].voice.isBad[i] = true
		}
		one.play(packets)
		want := speech(6)
		for _, n := range []int{0, 4, 8} {
			codec.Conceal(want[n*dmr.FrameSize:][:0], codec.AMBE, want[:dmr.FrameSize], 0)
		}
		if got := s.only(heard).Data; !bytes.Equal(got, want) || s.peers()[0].Signal.RSSI != -113 {
			t.Errorf("heard %x, with %+v", got, s.peers()[0].Signal)
		}
		for i, p := range two.heard()[3:9] {
			if p.voice.isBad != packets[1+i].voice.isBad {
				t.Errorf("burst %d is relayed with the flags %v", i, p.voice.isBad)
			}
		}
	})
}

func TestAnEncryptedCallIsKnownWithoutItsHeader(t *testing.T) {
	withSite(t, testMaster(false), func(s *site) {
		_, heard := s.leg(fire)
		s.repeater(1).play(over(dmr.Call{Source: 1001, Destination: 91, Service: dmr.Privacy}, 1, 6)[1:4])
		if calls := heard.Calls(); len(calls) != 1 || !calls[0].Encrypted {
			t.Errorf("heard %+v", calls)
		}
	})
}

func TestOfTwoNodesOnOneSlotOfAMeshTheFirstIsKept(t *testing.T) {
	withSite(t, testMaster(false), func(s *site) {
		_, first := s.leg(fire)
		_, second := s.leg(lmr.Address{TalkGroup: 92, Slot: 1})
		one, two := s.repeater(1), s.repeater(2)
		rival := dmr.Call{Source: 1002, Destination: 92}
		// The first falls silent after 6 bursts, so the second gets the slot at its next burst that can be placed.
		together(func() { one.play(over(fromOne, 1, 6)[:7]) }, func() { two.play(over(rival, 1, 24)) })
		if got := s.only(second).Data; !bytes.Equal(got, speech(24)[16*len(dmr.Frames{}):]) || !bytes.HasPrefix(s.only(first).Data, speech(6)) {
			t.Errorf("%d bursts of the second call were heard", len(got)/len(dmr.Frames{}))
		}
		s.wantDrops(map[link.Reason]uint64{link.Busy: 15, link.Stale: 2})

		rival.Service = dmr.Emergency
		together(func() { one.play(over(fromOne, 1, 6)) }, func() { two.play(over(rival, 1, 6)) })
		if calls := second.Calls(); len(calls) != 2 || !bytes.Equal(calls[1].Data, speech(6)) {
			t.Error("an emergency was dropped for another node's call")
		}
	})
}

func TestPrivateCallsAndAllCalls(t *testing.T) {
	for isStar, want := range map[bool]string{false: "", true: "hhhABCDEFt"} {
		withSite(t, testMaster(isStar), func(s *site) {
			all, heard := s.leg(lmr.Address{TalkGroup: bridge.GroupID(dmr.AllCall), Slot: 2})
			one, two := s.repeater(1), s.repeater(2)
			two.play(over(dmr.Call{Source: 1002, Destination: dmr.AllCall, Service: dmr.Broadcast}, 2, 6))
			if call := s.only(heard); !call.Broadcast || call.Source != 1002 {
				t.Errorf("the all-call is %+v", call.CallInfo)
			}
			one.play(over(dmr.Call{Private: true, Source: 1001, Destination: 1002}, 1, 6))
			rest()
			got := two.heard()
			if streamOf(got).Pattern() != want || isStar && (got[0].messageType != typePrivateVoice || got[0].slot != 2) {
				t.Errorf("star %v: the called radio's repeater heard %q", isStar, streamOf(got).Pattern())
			}
			say(all, bridge.CallInfo{Source: 7}, 6)
			if got := two.heard(); len(got) != 10 || got[0].messageType != typeGroupVoice || got[0].destination != dmr.AllCall {
				t.Errorf("our all-call has %d packets", len(got))
			}
		})
	}
}
