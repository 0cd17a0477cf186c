package p25ldu

import (
	"bytes"
	"testing"
)

func TestAHeaderHasTheParityOfRealEquipment(t *testing.T) {
	word := Header{Sync: ClearSync}.Encode(1)
	if want := []byte("\x17\x14\x2A\x10\x33\x31\x39\x2A\x22\x04\x23\x12\x11\x0A\x03\x0C"); !bytes.Equal(word[headerDataSymbols:], want) {
		t.Errorf("the parity is %x, want %x", word[headerDataSymbols:], want)
	}
}

func TestAHeaderIsReadBackUnlessItIsDamaged(t *testing.T) {
	want := Header{Sync{1, 2, 3, 4, 5, 6, 7, 8, 9, 0x84, 0x12, 0x34}, 0x90}
	word := want.Encode(0xABCD)
	if got, group, isSound := word.Parse(); got != want || group != 0xABCD || !isSound {
		t.Errorf("read %x to %d, sound: %v", got, group, isSound)
	}
	for i := range word {
		damaged := word
		damaged[i] ^= 4
		if _, _, isSound := damaged.Parse(); isSound {
			t.Errorf("damage to symbol %d is not noticed", i)
		}
	}
}
