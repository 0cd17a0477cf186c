package p25ldu

import (
	"bytes"
	"testing"
)

func TestParityIsThatOfRealTraffic(t *testing.T) {
	control := GroupCall(7100101, 4101, false, NormalPriority).WithControlParity()
	if want := (Word{{0, 0, 4}, {0, 0x10, 5}, {0x6C, 0x56, 0xC5}, {0x54, 0x88, 0x55}, {0xE5, 0x33, 0xD5}, {0x2E, 0x1E, 0xF0}}); control != want {
		t.Errorf("link control is %x", control)
	}
	if want := (Word{3: {0x80}, {0xAC, 0xB8, 0xA4}, {0x9B, 0xDC, 0x75}}); ClearVoice != want {
		t.Errorf("encryption state is %x", ClearVoice)
	}
	damaged := control
	damaged[2][1]++
	if !control.IsSound(0) || !ClearVoice.IsSound(Frames) || !GroupCall(1, 2, true, 0).IsSound(0) || damaged.IsSound(0) {
		t.Error("IsSound is wrong")
	}
}

func TestRecordsReadBack(t *testing.T) {
	voice, word, total := []byte("eleven byte"), GroupCall(1, 2, true, 0), 0
	for p := range Position(Superframe) {
		r := Record(AppendRecord(nil, p, &word, voice))
		total += len(r)
		if got, ok := PositionOf(r[0]); !ok || got != p || !bytes.Equal(r.Voice(), voice) || p == SourceRecord && r.Field().Number() != 1 {
			t.Errorf("record %d is %x", p, r)
		}
	}
	if total != 2*Size {
		t.Errorf("a superframe has %d bytes", total)
	}
}

func TestBeliefOutlastsOneWrongSighting(t *testing.T) {
	var b Belief[int]
	if b.Doubt(9); b.Known {
		t.Error("a doubtful first sighting was believed")
	}
	for i, step := range []struct{ seen, believed int }{{1, 1}, {2, 1}, {1, 1}, {2, 1}, {3, 1}, {3, 3}} {
		if overturned := b.Note(step.seen); b.Value != step.believed || overturned != (i == 5) {
			t.Errorf("step %d: %+v, overturned %v", i, b, overturned)
		}
	}
}
