package dmr

// The data types of packet data.
const (
	TypeDataHeader DataType = 6
	TypeRate12     DataType = 7
	TypeRate34     DataType = 8
	TypeRate1      DataType = 10
)

// The bytes that a burst carries at each rate.
const (
	rate12Size = len(payload{})
	rate34Size = 18
	rate1Size  = 24
)

// Size is how many bytes a burst of the type carries, check bytes included.
func (t DataType) Size() int {
	switch t {
	case TypeRate34:
		return rate34Size
	case TypeRate1:
		return rate1Size
	}
	return rate12Size
}

// A Block is what a burst with data sync carries, without its error correction. Its check bytes are as on the air:
// masked, and not verified.
type Block struct {
	Type DataType
	// Data is zero past the type's size.
	Data [rate1Size]byte
}

// Bytes returns the part of Data that the type uses.
func (k *Block) Bytes() []byte { return k.Data[:k.Type.Size()] }

// Block returns the best reading of a burst of that type.
func (b *Burst) Block(t DataType) Block {
	k := Block{Type: t}
	switch t {
	case TypeRate34:
		b.readTrellis(k.Bytes())
	case TypeRate1:
		copy(k.Data[:], b[:rate1Size/2])
		copy(k.Data[rate1Size/2:], b[BurstSize-rate1Size/2:])
	default:
		p := b.payload()
		copy(k.Data[:], p[:])
	}
	return k
}

// Burst returns the block as it goes on the air.
func (k *Block) Burst(colour ColourCode) (b Burst) {
	switch k.Type {
	case TypeRate34:
		b.writeTrellis(k.Bytes())
	case TypeRate1:
		copy(b[:], k.Data[:rate1Size/2])
		copy(b[BurstSize-rate1Size/2:], k.Data[rate1Size/2:])
	default:
		b.setPayload((*payload)(k.Bytes()))
	}
	b.setSlotType(colour, k.Type)
	return b
}
