package ambe

import "github.com/roipd/roipd/codec/internal/fec"

// payload is the 49 data bits of a frame, the first in the highest place.
type payload uint64

const payloadBits = 49

// take returns width bits from the given position on.
func (p payload) take(position, width int) int {
	return int(p>>(payloadBits-position-width)) & (1<<width - 1)
}

// put sets width bits, which were clear, from the given position on.
func (p *payload) put(position, width, value int) {
	*p |= payload(value&(1<<width-1)) << (payloadBits - position - width)
}

// unpack corrects a frame, and counts the errors in its two protected words.
func unpack(frame []byte) (data payload, firstErrors, secondErrors int) {
	bits, firstErrors, secondErrors := fec.Unpack(frame)
	return payload(bits), firstErrors, secondErrors
}

// pack appends the frame that carries data.
func pack(dst []byte, data payload) []byte { return fec.Pack(dst, uint64(data)) }
