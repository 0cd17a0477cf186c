package dmrstream

import (
	"slices"
	"testing"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
)

func TestQualities(t *testing.T) {
	clean := codec.AMBE.Silence()
	erasure := codec.Conceal(nil, codec.AMBE, clean, 0)
	damaged := slices.Clone(clean)
	damaged[0] ^= 0x88 // two bits of the first word
	for name, c := range map[string]struct {
		frames    []byte
		reception [2]byte
		errors    [3]uint16
		want      bridge.Signal
	}{
		"no report":           {slices.Concat(clean, clean, clean), [2]byte{}, [3]uint16{}, bridge.Signal{}},
		"no errors":           {slices.Concat(clean, clean, clean), [2]byte{0, 70}, [3]uint16{}, bridge.Signal{BitsChecked: 423, RSSI: -70}},
		"a count":             {slices.Concat(clean, clean, clean), [2]byte{5, 0}, [3]uint16{5, 5, 5}, bridge.Signal{BitErrors: 15, BitsChecked: 423}},
		"an erasure, counted": {slices.Concat(clean, erasure, clean), [2]byte{12, 110}, [3]uint16{3, 30, 3}, bridge.Signal{BitErrors: 36, BitsChecked: 423, RSSI: -110}},
		"an erasure alone":    {slices.Concat(erasure, clean, clean), [2]byte{}, [3]uint16{30, 0, 0}, bridge.Signal{}},
		"not repaired":        {slices.Concat(clean, clean, damaged), [2]byte{}, [3]uint16{0, 0, 6}, bridge.Signal{BitErrors: 6, BitsChecked: 423}},
		"an impossible count": {slices.Concat(clean, clean, clean), [2]byte{255, 0}, [3]uint16{141, 141, 141}, bridge.Signal{BitErrors: 423, BitsChecked: 423}},
	} {
		p := Packet{Reception: c.reception}
		qualities := p.Qualities((*dmr.Frames)(c.frames))
		var meter bridge.SignalMeter
		for i, q := range qualities {
			meter.Add(q)
			if q.BitErrors != c.errors[i] {
				t.Errorf("%s: frame %d has %d errors, want %d", name, i, q.BitErrors, c.errors[i])
			}
		}
		if got := meter.Signal(); got != c.want {
			t.Errorf("%s: %+v, want %+v", name, got, c.want)
		}
	}
}

func FuzzQualities(f *testing.F) {
	f.Add(slices.Repeat(codec.AMBE.Silence(), 3), byte(7), byte(90))
	f.Add(slices.Repeat(codec.Conceal(nil, codec.AMBE, codec.AMBE.Silence(), 0), 3), byte(30), byte(0))
	f.Fuzz(func(t *testing.T, voice []byte, count, strength byte) {
		var frames dmr.Frames
		copy(frames[:], voice)
		p := Packet{Reception: [2]byte{count, strength}}
		qualities := p.Qualities(&frames)
		for _, q := range qualities {
			if q.BitErrors > q.BitsChecked || q.RSSI != -int16(strength) {
				t.Fatalf("%+v", q)
			}
		}
		if p.SetReception(qualities[:]); p.Reception[1] != strength || p.Reception[0] > checkedBits {
			t.Fatalf("passed on as %v", p.Reception)
		}
	})
}
