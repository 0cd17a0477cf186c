package ipsc

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
)

func addSeeds(f *testing.F) {
	for _, p := range over(fromOne, 1, 6) {
		p.sender = 1
		f.Add(p.appendTo(nil))
	}
	for t := range layouts {
		f.Add((&control{messageType: t, sender: 1, mode: ourMode, versions: ourVersions, list: entry{3, addrOf(3), ourMode}.appendTo(nil)}).appendTo(nil))
	}
	f.Add(unhex(f, "61 00000001 00000001 00000000 01 00 01 0003e9 00005b 4f 00 01"))
	f.Add(unhex(f, "83 00000001 04 0003e9 00005b 01 00000897 60 805e 0dc2 77f61180 00000000 08 c2 000d 800a 0090 52474f205445535400000000bd3e6a6c444d 0078 488b"))
}

// FuzzParse wants whatever is read to be written so that it reads the same.
func FuzzParse(f *testing.F) {
	addSeeds(f)
	f.Fuzz(func(t *testing.T, message []byte) {
		if c, fault := parseControl(message); fault == nil && !bytes.HasPrefix(message, c.appendTo(nil)) {
			t.Errorf("%+v is written as %x", c, c.appendTo(nil))
		}
		var p, again packet
		if !p.parseCaptured(message) || p.kind == kindNothing || p.kind == kindStrength {
			return
		}
		p.voice.isDoubtful = false
		if !again.parseCaptured(p.appendTo(nil)) || again.voice != p.voice || again.block.Block != p.block.Block || again.parties != p.parties {
			t.Errorf("%+v is read again as %+v", p, again)
		}
	})
}

// FuzzReceive puts a signed message into the middle of a call. A star must still send whole calls, and no XNL.
func FuzzReceive(f *testing.F) {
	addSeeds(f)
	f.Fuzz(func(t *testing.T, message []byte) {
		for _, settings := range []lmr.Settings{testMaster(true), testPeer()} {
			withSite(t, settings, func(s *site) {
				s.leg(fire)
				one, two, packets := s.repeater(1), s.repeater(2), over(fromOne, 1, 6)
				s.joinSystem(two)
				one.play(packets[:4])
				one.tell(message)
				one.play(packets[4:])
				time.Sleep(10 * time.Second)
				s.peers()
				dmrtest.Streams(s, streamOf(slices.DeleteFunc(two.heard(), func(p packet) bool { return !p.isVoice() || p.slot != 1 })))
				for _, sent := range one.take() {
					if _, isControl := layouts[messageType(sent.Data[0])]; !isControl && !messageType(sent.Data[0]).isCall() {
						s.Errorf("sent %x", sent.Data)
					}
				}
			})
		}
	})
}
