//go:build !race

package secure

import (
	"encoding/binary"
	"testing"

	"github.com/roipd/roipd/internal/heaptest"
)

// pion takes a buffer from a sync.Pool, which under the race detector drops some on purpose.
func TestAPacketAllocatesNothing(t *testing.T) {
	key, voice, control := NewKey(LongTag), silent(7, 0), report(7)
	sealer, opener, sequence := NewSealer(key, 8, true), NewOpener(key), uint16(0)
	if n := heaptest.AllocsPerRun(100, func() {
		sequence++
		binary.BigEndian.PutUint16(voice[2:], sequence)
		for _, plain := range [...][]byte{voice, control} {
			if _, err := opener.Open(sealer.Seal(plain, false, start), start); err != nil {
				t.Fatal(err)
			}
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
