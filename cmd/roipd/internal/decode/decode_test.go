package decode

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/capture"
)

var epoch = time.Unix(1e9, 0)

func TestClockRingsInOrderAndNeverGoesBack(t *testing.T) {
	c := &clock{now: epoch}
	var rung []time.Duration
	set := func(after time.Duration) interface{ Stop() } {
		alarm := c.newAlarm(func(now time.Time) { rung = append(rung, now.Sub(epoch)) })
		alarm.Set(epoch.Add(time.Hour))
		alarm.Set(epoch.Add(after))
		return alarm
	}
	set(3)
	set(2).Stop()
	set(9)
	set(-1)
	c.advance(epoch.Add(5))
	c.advance(epoch.Add(4))
	if !slices.Equal(rung, []time.Duration{0, 3}) || c.now != epoch.Add(5) {
		t.Errorf("rang at %v, and it is %v", rung, c.now.Sub(epoch))
	}
}

// usrpVoice is a frame from one of many nodes.
func usrpVoice(node, frame int) capture.Datagram {
	payload := append([]byte("USRP"), []byte{11: 1, 347: 0}...)
	binary.BigEndian.PutUint32(payload[4:], uint32(frame))
	return capture.Datagram{
		Time: epoch.Add(time.Duration(frame) * codec.FrameDuration), Payload: payload,
		From: netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), uint16(node)), To: netip.MustParseAddrPort("192.0.2.2:34001"),
	}
}

func TestCallsThatOverlapDoNotContend(t *testing.T) {
	d := &decoder{folder: t.TempDir(), hops: map[hop]*followed{}}
	for frame := range 20 {
		if d.receive(usrpVoice(1, frame)); frame >= 5 && frame != 9 {
			d.receive(usrpVoice(2, frame))
		}
	}
	d.advance(d.now.Add(time.Hour))
	result, err := d.finish("site.pcap")
	if err != nil || len(result.Calls) != 2 {
		t.Fatalf("%+v, %v", result, err)
	}
	first, second := result.Calls[0], result.Calls[1]
	if first.Frames != 20 || second.Frames != 14 || second.Concealed != 1 || first.Ended != "timeout" ||
		second.Start.Sub(first.Start) != 5*codec.FrameDuration || first.WAV == second.WAV {
		t.Errorf("%+v", result.Calls)
	}
}

func TestHopsAreBoundedAndForgotten(t *testing.T) {
	d := &decoder{hops: map[hop]*followed{}}
	for node := range maxHops + 3 {
		noise := usrpVoice(node, 0)
		noise.Payload = []byte("noise")
		d.receive(noise)
	}
	d.receive(usrpVoice(maxHops+9, int(2*hopMemory/codec.FrameDuration)))
	if d.warnOfSkipped(capture.Counts{}); d.skipped != 3 || len(d.warnings) != 1 || len(d.hops) != 1 || len(d.recorders) != 1 {
		t.Errorf("%d skipped, %d hops, %d calls, warnings %q", d.skipped, len(d.hops), len(d.recorders), d.warnings)
	}
}
