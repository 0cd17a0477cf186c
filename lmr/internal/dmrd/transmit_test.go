package dmrd_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

func TestJitteryInputLeavesInUnbrokenCadence(t *testing.T) {
	withRig(t, func(r *rig) {
		talk := r.group.Talk(bridge.CallInfo{Source: 42}, codec.AMBE, 0)
		for n, frame := range slices.Collect(slices.Chunk(dmrtest.Voice(8), dmr.FrameSize)) {
			talk.Put(bridge.FrameNumber(n), frame, time.Now())
			time.Sleep(time.Duration([]int{35, 5, 20, 30, 10}[n%5]) * time.Millisecond)
		}
		talk.End(time.Now())
		s := dmrtest.OnlyStream(r, r.sent.settled())
		padded := append(dmrtest.Voice(8), bytes.Repeat(codec.AMBE.Silence(), 12)...)
		if s.Pattern() != "hABCDEFABCDEFt" || !bytes.Equal(s.Frames(), padded) || s.Call() != (dmr.Call{Source: 42, Destination: 91}) {
			r.Errorf("sent %s of %+v", s.Pattern(), s.Call())
		}
		for i, p := range s {
			if at := r.sent.times[i].Sub(r.sent.times[0]); at != time.Duration(i)*dmr.BurstInterval || int(p.Sequence) != i {
				r.Errorf("packet %d left at %v as number %d", i, at, p.Sequence)
			}
			if emb, ok := p.Burst.EMB(); p.Kind.IsVoice() && p.Kind.Letter() != dmr.A && (!ok || emb.Part != p.Kind.Letter().Part()) {
				r.Errorf("packet %d has EMB %+v", i, emb)
			}
		}
	})
}

func TestTalkerWithoutAUsableIDGetsTheLegs(t *testing.T) {
	withRig(t, func(r *rig) {
		r.group.Say(bridge.CallInfo{}, codec.AMBE, dmrtest.Voice(2))
		r.group.Say(bridge.CallInfo{Source: 1 << 24}, codec.AMBE, dmrtest.Voice(2))
		streams := dmrtest.Streams(r, r.sent.settled())
		if len(streams) != 2 || streams[0].Call().Source != defaultSource || streams[1].Call().Source != defaultSource ||
			streams[0][0].Stream == streams[1][0].Stream {
			r.Errorf("sent %+v", streams)
		}
	})
}

func TestHeaderWaitsForAPendingSource(t *testing.T) {
	withRig(t, func(r *rig) {
		talk := r.group.Talk(bridge.CallInfo{SourcePending: true}, codec.AMBE, 0)
		lmrtest.Speak(talk, codec.AMBE, dmrtest.Voice(6))
		talk.Update(bridge.CallInfo{Source: 42}, time.Now())
		talk.End(time.Now())
		if s := dmrtest.OnlyStream(r, r.sent.settled()); s.Call().Source != 42 || !bytes.Equal(s.Frames(), dmrtest.Voice(6)) {
			r.Errorf("sent %s of %+v", s.Pattern(), s.Call())
		}
	})
}

func TestAliasTakesTurnsAndEmergencyGoesFirst(t *testing.T) {
	withRig(t, func(r *rig) {
		info := bridge.CallInfo{Source: 42, Alias: "Löschzug 12"}
		talk := r.group.Talk(info, codec.AMBE, 0)
		emergency := time.AfterFunc(1700*time.Millisecond, func() {
			info.Emergency = true
			talk.Update(info, time.Now())
		})
		defer emergency.Stop()
		lmrtest.Speak(talk, codec.AMBE, dmrtest.Voice(42))
		talk.End(time.Now())
		embedded, _ := dmrtest.OnlyStream(r, r.sent.settled()).Embedded()
		var alias dmr.Alias
		var kinds []string
		for _, lc := range embedded {
			alias.Add(lc)
			switch call, ok := lc.Call(); {
			case !ok:
				kinds = append(kinds, "alias")
			case call.Service&dmr.Emergency != 0:
				kinds = append(kinds, "emergency")
			default:
				kinds = append(kinds, "call")
			}
		}
		if got := strings.Join(kinds, " "); got != "call alias call alias call emergency alias" ||
			string(alias.AppendText(nil)) != "Löschzug 12" {
			r.Errorf("embedded: %s; alias %q", got, alias.AppendText(nil))
		}
	})
}

func TestRemovedLegGetsItsTerminatorAtOnce(t *testing.T) {
	withRig(t, func(r *rig) {
		lmrtest.Speak(r.group.Talk(bridge.CallInfo{}, codec.AMBE, 0), codec.AMBE, dmrtest.Voice(3)[:8*dmr.FrameSize])
		r.member.Leave(time.Now())
		if got := dmrtest.OnlyStream(r, r.sent.settled()).Pattern(); got != "hABt" {
			r.Errorf("sent %s", got)
		}
	})
}

func TestEncryptedCallCrossesToAnotherLegAndIsNeverDecoded(t *testing.T) {
	pi := dmr.PIHeader{Cipher: [7]byte{0x21, 0x10, 3, 1, 2, 3, 4}, Destination: 91}
	keyed := dmr.EMB{Colour: 1, Reverse: true}
	o := over(14)
	o.Service, o.FID = dmr.Privacy, 0x10
	packets := slices.Insert(o.Packets(), 1, o.Packets()[0])
	packets[1].Kind, packets[1].Burst = dmrstream.PIHeader, pi.Burst(1)
	packets[7].Burst.SetSignalling(keyed, 0xC0FFEE)
	packets[13].Burst.SetSignalling(keyed, 0xC0FFEE)
	packets = renumbered(packets)
	for pattern, arrival := range map[string][]dmrstream.Packet{"hpABCDEFABCDEFABt": packets, "hDEFABCDEFABt": packets[5:]} {
		withRig(t, func(r *rig) {
			far, analog := &outlet{}, r.group.Record(codec.PCMU)
			attach(r.group, dmrd.NewLink(dmrd.Options{Outlet: far}), lmr.Address{TalkGroup: 3100, Slot: 2})
			r.play(arrival)
			s := dmrtest.OnlyStream(r, far.settled())
			want := dmr.Call{Source: 1001, Destination: 3100, Service: dmr.Privacy, FID: 0x10}
			if s.Pattern() != pattern || s.Call() != want || !bytes.Equal(s.Frames(), dmrtest.Stream(arrival).Frames()) {
				r.Fatalf("sent %s of %+v", s.Pattern(), s.Call())
			}
			if got, ok := s[1].Burst.PIHeader(); ok != (pattern[1] == 'p') || ok && (got.Cipher != pi.Cipher || got.Destination != 3100) {
				r.Errorf("PI header %+v", got)
			}
			f := s[strings.LastIndex(pattern, "F")].Burst
			if emb, _ := f.EMB(); emb != keyed || f.Fragment() != 0xC0FFEE {
				r.Errorf("burst F has %+v, %X", emb, f.Fragment())
			}
			if len(analog.Calls()) != 0 || dmrtest.OnlyStream(r, r.sent.settled()).Pattern() != pattern {
				r.Error("the call was decoded, or not repeated")
			}
		})
	}
}

func TestOwnStreamComingBackIsNoCall(t *testing.T) {
	withRig(t, func(r *rig) {
		r.group.Say(bridge.CallInfo{Source: 42}, codec.AMBE, dmrtest.Voice(6))
		time.Sleep(200 * time.Millisecond)
		r.sent.mu.Lock()
		echo := slices.Clone(r.sent.packets)
		r.sent.mu.Unlock()
		r.play(echo)
		r.calls(1)
		r.wantDrops(map[link.Reason]uint64{link.Looped: 7, link.Stale: 1})
		r.play(echo) // long after, as from an echo service
		r.calls(2)
	})
}

func FuzzPacket(f *testing.F) {
	f.Add(dmrtest.Datagram(over(1).Packets()[1]))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		var p dmrstream.Packet
		if p.Parse(datagram) == nil && !bytes.HasPrefix(dmrtest.Datagram(p), datagram) {
			t.Errorf("%x came back as %x", datagram, dmrtest.Datagram(p))
		}
	})
}

// FuzzArrival delivers the packets of three calls in any order and at any pace. Whatever is repeated must be
// whole streams, one after another.
func FuzzArrival(f *testing.F) {
	f.Add([]byte{0, 6, 1, 6, 3, 6, 2, 0, 19, 6, 18, 200, 20, 1, 45, 40})
	sameID, private := over(18), over(18)
	sameID.Source, sameID.Service = 2002, dmr.Emergency
	private.Stream, private.Private = 6, true
	packets := slices.Concat(over(18).Packets(), sameID.Packets(), private.Packets())
	f.Fuzz(func(t *testing.T, script []byte) {
		withRig(t, func(r *rig) {
			for ; len(script) >= 2; script = script[2:] {
				r.receive(packets[int(script[0])%len(packets)])
				time.Sleep(time.Duration(script[1]) * 10 * time.Millisecond)
			}
			dmrtest.Streams(r, r.sent.settled())
			if r.group.Stats().Talking {
				r.Error("the floor is stuck")
			}
		})
	})
}
