package rtp

import (
	"math/bits"
	"time"
)

// An archive keeps the packets that were sent lately. A listener's stream can differ from the group's history,
// by filler or by catching up, and a repair must be the very packet that was missed.
type archive struct {
	stride  int
	data    []byte
	entries []entry
}

type entry struct {
	sent            time.Time
	sequence, first uint16
	length          uint16
	covered         bool
}

// open makes room for at least count packets, in a ring whose size divides the sequence numbers evenly.
func (a *archive) open(count, size int) {
	if a.entries == nil {
		count = 1 << bits.Len(uint(count-1))
		*a = archive{stride: size, data: make([]byte, count*size), entries: make([]entry, count)}
	}
}

func (a *archive) keep(sequence, first uint16, datagram []byte, covered bool, now time.Time) {
	i := int(sequence) % len(a.entries)
	a.entries[i] = entry{now, sequence, first, uint16(copy(a.data[i*a.stride:], datagram)), covered}
}

// find returns nil unless the packet was sent since the given time.
func (a *archive) find(sequence uint16, since time.Time) (*entry, []byte) {
	if a.entries == nil {
		return nil, nil
	}
	i := int(sequence) % len(a.entries)
	if e := &a.entries[i]; e.sequence == sequence && e.length > 0 && !e.sent.Before(since) {
		return e, a.data[i*a.stride:][:e.length]
	}
	return nil, nil
}
