package rtp

import "time"

// windowSize is how many sequence numbers of a sender are remembered: twenty seconds of 20 ms packets.
const windowSize = 1024

// number is a sequence number with its wraps counted.
type number int64

type packetState uint8

const (
	unknown packetState = iota
	seen
	missing
	lost
)

type slot struct {
	number    number
	state     packetState
	asks      uint8
	timestamp uint32
	// missed is when the packet was found missing, asked when it was last asked for.
	missed, asked time.Time
}

// A window says which of a sender's recent packets have come.
type window struct {
	slots   []slot
	next    number // one past the highest that is known to exist
	missing int
}

func (w *window) isEmpty() bool { return w.next == 0 }

// reset forgets everything, and makes sequence the next packet.
func (w *window) reset(sequence uint16) {
	if w.slots == nil {
		w.slots = make([]slot, windowSize)
	}
	// Numbers go on rising, so that no old slot is taken for a new one, and start high, so none is negative.
	w.next, w.missing = (w.next>>16+2)<<16|number(sequence), 0
}

func (w *window) extend(sequence uint16) number {
	return w.next + number(int16(sequence-uint16(w.next)))
}

// slot returns nil for a packet of which nothing is known.
func (w *window) slot(n number) *slot {
	if s := &w.slots[n%windowSize]; s.number == n {
		return s
	}
	return nil
}

func (w *window) set(n number, state packetState) *slot {
	s := &w.slots[n%windowSize]
	if s.state == missing && s.number >= w.next-2*windowSize {
		w.missing--
	}
	if s.number != n {
		*s = slot{number: n}
	}
	if s.state = state; state == missing {
		w.missing++
	}
	w.next = max(w.next, n+1)
	return s
}

// gaps yields the missing packets from first up to next, oldest first.
func (w *window) gaps(first, next number) func(yield func(*slot) bool) {
	return func(yield func(*slot) bool) {
		for n := max(first, w.next-windowSize); n < min(next, w.next) && w.missing > 0; n++ {
			if s := w.slot(n); s != nil && s.state == missing && !yield(s) {
				return
			}
		}
	}
}

// firstGap returns the first missing packet from first up to next, or next.
func (w *window) firstGap(first, next number) number {
	for s := range w.gaps(first, next) {
		return s.number
	}
	return next
}
