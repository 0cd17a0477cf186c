package p25ldu

import (
	"encoding/binary"
	"math/rand/v2"
	"testing"

	"github.com/roipd/roipd/bridge"
)

// stepped shifts an indicator one bit at a time.
func stepped(s Sync) Sync {
	r := binary.BigEndian.Uint64(s[:])
	for range 64 {
		r = r<<1 | (r>>63^r>>61^r>>45^r>>37^r>>26^r>>14)&1
	}
	binary.BigEndian.PutUint64(s[:], r)
	return s
}

func arbitrary(s Sync) Sync {
	binary.BigEndian.PutUint64(s[:], rand.Uint64())
	return s
}

func TestSyncsCrossExactlyHoweverLateTheSink(t *testing.T) {
	const first, frames = 2 * Superframe, 12 * Superframe
	for name, c := range map[string]struct {
		next      func(Sync) Sync
		hasHeader bool
		lag       bridge.FrameNumber
	}{
		"a radio": {stepped, true, 0}, "a radio, late": {stepped, true, 100}, "no header, late": {stepped, false, 40},
		"no header": {stepped, false, 0}, "any indicators": {arbitrary, true, 0}, "any indicators, late": {arbitrary, true, 100},
	} {
		syncs := map[bridge.FrameNumber]Sync{first / Superframe: {1, 2, 3, 4, 5, 6, 7, 8, 0, 0x84, 0x12, 0x34}}
		var reader CipherReader
		var writer CipherWriter
		if c.hasHeader {
			reader.Header(first, Header{syncs[first/Superframe], 0x90})
		}
		call, ciphers := bridge.CallInfo{Encrypted: true}, map[packedCipher]bool{}
		for n := bridge.FrameNumber(first); n < first+frames; n++ {
			if PositionAt(n) == 0 {
				syncs[n/Superframe+1] = c.next(syncs[n/Superframe])
			}
			if p := PositionAt(n); p.HasField() {
				reader.Field(n, syncs[n/Superframe+1].Word()[p%Frames-OptionsRecord])
			}
			reader.Describe(&call)
			ciphers[call.Cipher] = true
			writer.Note(&call)
			sent := n - c.lag
			if h, isKnown := writer.Header(sent); sent == first && (isKnown != (c.hasHeader || c.lag > 0) || isKnown && h.Sync != syncs[first/Superframe]) {
				t.Errorf("%s: the header is %x, known: %v", name, h, isKnown)
			}
			if p := PositionAt(max(sent, 0)); sent >= first && p >= Frames && p.HasField() {
				i := p - Frames - OptionsRecord
				if got, want := writer.Word(sent)[i], syncs[sent/Superframe+1].Word()[i]; got != want {
					t.Fatalf("%s: frame %d has %x, want %x", name, sent, got, want)
				}
			}
		}
		if name == "a radio" && len(ciphers) != 1 {
			t.Errorf("a radio's call had %d ciphers", len(ciphers))
		}
	}
	if ClearSync.Word() != ClearVoice {
		t.Errorf("the clear sync is %x", ClearSync.Word())
	}
}
