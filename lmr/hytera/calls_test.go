package hytera

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

func TestACallIsSentAsRecentFirmwareSendsIt(t *testing.T) {
	inSite(t, func(s *site) {
		s.settings.ColourCode = 5
		s.reload()
		g, r := s.leg(1, 2), s.join(1)
		g.Say(bridge.CallInfo{Source: 9992014}, codec.AMBE, dmrtest.Voice(12))
		time.Sleep(2 * time.Second)
		sent := r.heard()
		if got := order(sent); got != "wwshshshABCDsEFABCDsEFt" {
			s.Fatalf("sent %s", got)
		}
		const header = "8201800024082813b012a06a5dd457ff5dd7d8f588577015301f402d81db806d0035"
		wantSent(s.T, sent[1:4], r.dmr,
			"5a5a5a5a 00000000 42000501 02000000 2222 dddd 5555 0000 4000 000000000000000000000100020002000100000000000000000000000000ffffef08 2a00 0000 00000000 00000000",
			"5a5a5a5a 00000000 42000501 02000000 2222 eeee 5555 1111 4000 000000000000000000000100980077004e0000000000000000000000000000000000 0000 0100 01000000 4e779800",
			"5a5a5a5a 01000000 41000501 02000000 2222 1111 5555 0000 4000"+header+"0000 0100 01000000 4e779800")
		beat := 0
		for _, p := range sent[2:] {
			if at := p.Time.Sub(sent[0].Time); at != wakeTime+time.Duration(beat)*dmr.BurstInterval {
				s.Fatalf("burst %d left %v after the wake-up", beat, at)
			}
			if p.Data[18] != 0xEE {
				beat++
			}
		}
		if last := sent[len(sent)-1].Data; last[4] != 16 || last[8] != 0x43 {
			s.Fatalf("the terminator is %x", last)
		}

		g.Say(bridge.CallInfo{Source: 7}, codec.AMBE, dmrtest.Voice(6))
		time.Sleep(2 * time.Second)
		if sent = r.heard(); order(sent) != "shshshABCDsEFt" || sent[1].Data[4] != 17 {
			s.Fatalf("a repeater that is awake was sent %s, from number %d", order(sent), sent[1].Data[4])
		}
	})
}

func TestBothSlotsWaitForOneWakeUp(t *testing.T) {
	inSite(t, func(s *site) {
		first, second, r := s.leg(1, 1), s.leg(2, 2), s.join(1)
		go first.Say(bridge.CallInfo{Source: 7}, codec.AMBE, dmrtest.Voice(6))
		time.Sleep(100 * time.Millisecond)
		second.Say(bridge.CallInfo{Source: 8}, codec.AMBE, dmrtest.Voice(6))
		time.Sleep(2 * time.Second)
		if sent := r.heard(); strings.Count(order(sent), "w") != 2 || strings.Count(order(sent), "t") != 2 || sent[2].Time.Sub(sent[0].Time) != wakeTime {
			s.Fatalf("sent %s, starting %v after the wake-up", order(sent), sent[2].Time.Sub(sent[0].Time))
		}
	})
}

func TestARepeaterIsSentItsOwnColourCode(t *testing.T) {
	inSite(t, func(s *site) {
		s.leg(9, 1)
		talker, listener := s.join(1), s.slave(2, "192.0.2.1", 1, 2, 3).logIn()
		listener.talk(groupCall(8, 9, 1, 6), func(_ int, datagram []byte) bool {
			copy(datagram[20:], "\xCC\xCC")
			return true
		})
		talker.talk(groupCall(7, 9, 1, 6), nil)
		sent := listener.heard()
		got := bursts(sent)
		if len(got) != 10 || slices.ContainsFunc(sent, func(p lmrtest.Sent) bool { return string(p.Data[20:22]) != "\xCC\xCC" }) {
			s.Fatalf("sent %s, or in another colour", order(sent))
		}
		said := groupCall(7, 9, 1, 6).Packets()
		for i, burst := range got[2:] {
			colour, _, _ := burst.SlotType()
			if emb, _ := burst.EMB(); said[i].Kind.IsVoice() {
				colour = emb.Colour
				if burst.Frames() != said[i].Burst.Frames() || burst.Fragment() != said[i].Burst.Fragment() {
					s.Errorf("burst %d has other voice or link control", i)
				}
			}
			if colour != 12 && said[i].Kind != dmrstream.Voice(dmr.A) {
				s.Errorf("burst %d has colour code %d", i, colour)
			}
		}
	})
}

func TestTheQuirksOfSendersDoNoHarm(t *testing.T) {
	for name, c := range map[string]struct {
		edit func(n int, datagram []byte) bool
		lost int // bursts, at the start
	}{
		"group calls marked private": {edit: func(_ int, d []byte) bool { d[62] = 0; return true }},
		"the same, with no header":   {edit: func(n int, d []byte) bool { d[62] = 0; return n > 0 }, lost: 4},
		"junk in the sequence":       {edit: func(n int, d []byte) bool { d[4], d[5] = byte(250+n), 0xE0; return true }},
		"a sequence of both slots":   {edit: func(n int, d []byte) bool { d[4] = byte(2 * n); return true }},
		"a wrong slot number":        {edit: func(_ int, d []byte) bool { d[12] = 2; return true }},
		"no link control": {edit: func(_ int, d []byte) bool {
			if d[18] < 0x77 {
				copy(d[26:], "nothing that a decoder could read")
			}
			return true
		}},
	} {
		t.Run(name, func(t *testing.T) {
			inSite(t, func(s *site) {
				g := s.leg(9, 1)
				heard := g.Record(codec.AMBE)
				s.join(1).talk(groupCall(7, 9, 1, 24), c.edit)
				if !bytes.Equal(heard.Data(), dmrtest.Voice(24)[c.lost*len(dmr.Frames{}):]) || g.OnlyReport().Reason != bridge.Released {
					s.Fatalf("%d bytes were heard of %+v", len(heard.Data()), g.OnlyReport())
				}
			})
		})
	}
}

func TestCallsInARowAreToldApart(t *testing.T) {
	inSite(t, func(s *site) {
		g, r := s.leg(9, 1), s.join(1)
		out := sender{port: lmrtest.SenderFunc(func(datagram []byte, _ netip.AddrPort) { r.say(append(datagram, make([]byte, 31)...)) })}
		call := groupCall(7, 9, 1, 12).Packets()
		for _, packets := range [][]dmrstream.Packet{call, call[1:], call[:len(call)-1], call} {
			dmrtest.Play(packets, func(p dmrstream.Packet) { out.send(&p, dmr.Call{}, time.Now()) })
		}
		time.Sleep(5 * time.Second)
		if calls := g.Reports(); len(calls) != 4 || slices.ContainsFunc(calls, func(c bridge.CallReport) bool { return c.Frames != 36 }) {
			s.Fatalf("the calls are %+v", calls)
		}
	})
}

func TestDataIsSentWithItsSyncPacket(t *testing.T) {
	port := &lmrtest.Port{}
	out := sender{port: port, colour: 3}
	var want []dmr.Burst
	for _, dataType := range []dmr.DataType{dmr.TypeCSBK, dmr.TypeDataHeader, dmr.TypeRate12, dmr.TypeRate34, dmr.TypeRate1} {
		block := dmr.Block{Type: dataType}
		copy(block.Bytes(), "0123456789abcdefghijklmn")
		fault := out.send(&dmrstream.Packet{Slot: 1, Kind: dmrstream.Data(dataType), Burst: block.Burst(1)}, dmr.Call{}, time.Time{})
		if (fault != nil) != (dataType == dmr.TypeRate1) {
			t.Errorf("type %d: %v", dataType, fault)
		}
		want = append(want, block.Burst(3))
	}
	sent := port.Take()
	if sync := sent[1].Data[22:48]; order(sent) != "csd23" || !slices.Equal(bursts(sent), want[:4]) ||
		!bytes.Equal(sync, unhex("6666 4000 3000 3100 3200 3300 3400 3500 3600 3700 3800 3900 0000")) {
		t.Fatalf("sent %s, with the sync packet %x", order(sent), sync)
	}
}
