package rtp

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/internal/mcpt"
)

// FuzzFloor has three consoles say and send anything. The floor must then be free for a fourth.
func FuzzFloor(f *testing.F) {
	request := (&mcpt.Message{Kind: mcpt.Request, Has: mcpt.HasUser | mcpt.HasIndicator, User: mcpt.URI(1), Indicator: mcpt.Normal}).Append(nil)
	f.Add(request, (&mcpt.Message{Kind: mcpt.Release, WantsAck: true}).Append(nil), []byte{0, 1, 6, 2, 3, 4, 7, 200})
	f.Fuzz(func(t *testing.T, first, second, script []byte) {
		synctest.Test(t, func(t *testing.T) {
			r := newFloorRig(t, floorMode, bridge.Settings{TimeLimit: 30 * time.Second, Queue: 2})
			consoles := []*console{r.console(1), r.console(2), r.console(3)}
			for _, step := range script[:min(len(script), 30)] {
				c := consoles[step%3]
				if said := slices.Clone([][]byte{first, second, nil}[step/3%3]); len(said) < 8 {
					c.say(bridgetest.Numbered(1, 2))
				} else {
					binary.BigEndian.PutUint32(said[4:], c.SSRC)
					c.Send(said[:min(len(said), maxDatagram)], nextPort(rackAddr))
				}
				time.Sleep(time.Duration(step/9) * 25 * ms)
			}
			time.Sleep(2 * time.Minute)
			r.console(4).request(mcpt.Normal).want(mcpt.Granted)
		})
	})
}

// FuzzRepairRequests wants a request in mid-call to get nothing but that call's frames, and not without end.
func FuzzRepairRequests(f *testing.F) {
	f.Add([]byte{0x81, 205, 0, 3, 1, 1, 1, 1, 0, 0, 0, 0, 0, 2, 0, 5}, uint8(8), uint8(12))
	for kind := range kindReceipt + 1 {
		request, _ := message{kind: kind, first: 1, next: 6}.packet(7).Marshal()
		f.Add(request, uint8(20), uint8(14))
	}
	said := bridgetest.Numbered(1, 20)
	f.Fuzz(func(t *testing.T, request []byte, ssrcAt, sequenceAt uint8) {
		synctest.Test(t, func(t *testing.T) {
			n := newNetwork(t, 0)
			rack := n.open(Options{Listen: rackAddr, Repair: serving}, peerAddr)
			asker := socket{n, otherEarAddr}
			time.AfterFunc(10*frame+ms, func() {
				first := parse(t, n.to(peerAddr)[0])
				padded := append(slices.Clone(request), make([]byte, 260)...)
				binary.BigEndian.PutUint32(padded[ssrcAt:], first.SSRC) // the stream's numbers are random
				for _, at := range [][]byte{padded[sequenceAt:], padded[int(sequenceAt)+2:]} {
					binary.BigEndian.PutUint16(at, binary.BigEndian.Uint16(at)+first.SequenceNumber)
				}
				asker.Send(padded[:min(len(request), maxDatagram)], repairAddr)
			})
			rack.say(bridge.CallInfo{}, said)
			time.Sleep(time.Second)
			answers := n.to(asker.address)
			for _, d := range answers {
				isVoice := d.data[1]&0x7F == 96
				if isVoice && !slices.ContainsFunc(said, func(frame []byte) bool { return bytes.HasSuffix(d.data, frame) }) {
					t.Errorf("it was sent %x", d.data)
				}
			}
			if len(answers) > 1000 {
				t.Errorf("one request got %d answers", len(answers))
			}
		})
	})
}
