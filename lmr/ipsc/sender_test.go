package ipsc

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrpace"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

func TestACallIsSentAsARepeaterSendsIt(t *testing.T) {
	withSite(t, testMaster(false), func(s *site) {
		group, _ := s.leg(lmr.Address{TalkGroup: 91, Slot: 2})
		one := s.repeater(1)
		say(group, bridge.CallInfo{Source: 1001, Alias: "Engine 7", Emergency: true}, 24)
		sent := one.take()
		say(group, bridge.CallInfo{Source: 1001}, 6)
		next := one.heard()[0]

		packets, lc := make([]packet, len(sent)), dmr.Call{Source: 1001, Destination: 91, Service: dmr.Emergency}.LC()
		for i := range packets {
			p, first := &packets[i], &packets[0]
			if !p.parseCaptured(sent[i].Data) || p.label != first.label || p.isFirst != (i == 0) || p.isLast != (i == len(sent)-1) || p.slot != 2 ||
				p.sequence != first.sequence+uint16(i) || p.timestamp != first.timestamp+uint32(480*i) || p.voice.hasLC && p.voice.lc != lc {
				t.Errorf("packet %d is %x", i, sent[i].Data)
			}
			if i > 0 && sent[i].Time.Sub(sent[i-1].Time) != beat {
				t.Errorf("packet %d leaves %v after the last", i, sent[i].Time.Sub(sent[i-1].Time))
			}
		}
		stream := streamOf(packets)
		embedded, bad := stream.Embedded()
		if stream.Pattern() != "hhhABCDEFABCDEFABCDEFABCDEFt" || !bytes.Equal(stream.Frames(), speech(24)) || bad > 0 || !slices.Equal(embedded, slices.Repeat([]dmr.LC{lc}, 4)) {
			t.Errorf("sent %s, with the link controls %x", stream.Pattern(), embedded)
		}
		if next.counter != packets[0].counter+1 || next.tag >= tagLimit {
			t.Errorf("the next call is %+v, after %+v", next.label, packets[0].label)
		}
		for i, want := range map[int]string{0: "01 c0 000a 80 0a 0060", 3: "8a 14 40", 4: "8a 19 06", 7: "8a 22 16"} {
			if !bytes.HasPrefix(sent[i].Data[headSize-1:], unhex(t, want)) {
				t.Errorf("packet %d is %x", i, sent[i].Data)
			}
		}
	})
}

func TestAnEncryptedCallKeepsItsSignalling(t *testing.T) {
	withSite(t, testMaster(true), func(s *site) {
		s.leg(fire)
		one, two := s.repeater(1), s.repeater(2)
		packets := over(dmr.Call{Source: 1001, Destination: 91, Service: dmr.Privacy}, 1, 6)
		privacy, burst := packets[0], dmr.PIHeader{Cipher: [7]byte{0x21, 0x10, 1, 2, 3, 4, 5}, Destination: 91}.Burst(1)
		privacy.kind, privacy.block.Block = kindPIHeader, burst.Block(dmr.TypePIHeader)
		packets[0].sequence--
		packets[6].voice.fragment, packets[6].voice.emb.Reverse = 0x12345678, true
		one.play(slices.Insert(packets, 1, privacy))
		rest()
		heard := two.heard()
		if got := streamOf(heard).Pattern(); got != "hhhpABCDEFt" {
			t.Fatalf("relayed %s", got)
		}
		if heard[3].block.Block != privacy.block.Block || heard[9].voice != packets[6].voice || slices.ContainsFunc(heard, func(p packet) bool { return !p.isEncrypted }) {
			t.Errorf("the PI header is %+v, and burst F %+v", heard[3].block, heard[9].voice)
		}
	})
}

func TestARate34BlockHasItsFirstBytesLast(t *testing.T) {
	block := dmr.Block{Type: dmr.TypeRate34}
	copy(block.Bytes(), "abcdefghijklmnopqr")
	due := dmrstream.Packet{Source: 1, Destination: 2, Private: true, Slot: 1, Kind: dmrstream.Data(block.Type), Burst: block.Burst(1), IsLast: true}
	p := (&transmission{}).packet(&dmrpace.Packet{Packet: due})
	sent := p.appendTo(nil)
	want := slices.Concat(unhex(t, "84 00000000 00 000001 000002 01 00000000 40 805e 0000 00000000 00000000 08 40 000d 800a 0090"), []byte("cdefghijklmnopqrab"), unhex(t, "0018 0000"))
	if !bytes.Equal(sent, want) || !p.parseCaptured(sent) || streamOf([]packet{p})[0].Burst != due.Burst {
		t.Errorf("sent %x", sent)
	}
}

func TestARadioThatKeysOverOurCallEndsItOnlyIfNobodyElseHearsIt(t *testing.T) {
	for _, c := range []struct {
		repeaters nodeID
		service   dmr.Service
		isWhole   bool
	}{{1, 0, false}, {2, 0, true}, {2, dmr.Emergency, false}} {
		withSite(t, testMaster(false), func(s *site) {
			group, _ := s.leg(fire)
			one, last := s.repeater(1), s.repeater(c.repeaters)
			together(func() { say(group, bridge.CallInfo{Source: 7}, 36) }, func() {
				time.Sleep(8 * beat)
				one.play(over(dmr.Call{Source: 1001, Destination: 92, Service: c.service}, 1, 12))
			})
			if got := streamOf(last.heard()); bytes.Equal(got.Frames(), speech(36)) != c.isWhole {
				t.Errorf("%+v: sent %s", c, got.Pattern())
			}
		})
	}
}
