package dmr

import (
	"encoding/hex"
	"math/rand/v2"
	"testing"
)

func TestABlockAtRateThreeQuartersIsCodedAsOnTheAir(t *testing.T) {
	const onAir = "2c3c2a3cf259f24919d542edde1dff57d75df5d7d42efea77a2f9de704bf0f2c4e"
	block := Block{Type: TypeRate34}
	copy(block.Data[:], "\x00\x2eDMRGO TEST\x00\x00\xa3\xec\xda\x7c")
	burst := block.Burst(7)
	if got := hex.EncodeToString(burst[:]); got != onAir {
		t.Errorf("the burst is %s, want %s", got, onAir)
	}
}

func TestBlocksSurviveAWrongBit(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, dataType := range []DataType{TypeDataHeader, TypeRate12, TypeRate34, TypeRate1} {
		for range 200 {
			block := Block{Type: dataType}
			for i := range block.Bytes() {
				block.Data[i] = byte(random.Uint32())
			}
			burst := block.Burst(3)
			if bit := random.IntN(bptcBits / 2); dataType != TypeRate1 { // which has no correction
				burst[bit/8] ^= 0x80 >> (bit % 8)
			}
			colour, gotType, _ := burst.SlotType()
			if got := burst.Block(gotType); got != block || colour != 3 {
				t.Fatalf("%x came back as %x, colour code %d", block, got, colour)
			}
		}
	}
}
