package p25call

import (
	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// A ring holds the newest records of a call by frame number, which is never zero.
type ring []struct {
	number  bridge.FrameNumber
	data    [p25ldu.MaxRecord]byte
	quality bridge.Quality
	taken   bool
}

func (t ring) set(n bridge.FrameNumber, r p25ldu.Record) {
	slot := &t[int(n)%len(t)]
	slot.number, slot.quality, slot.taken = n, bridge.Quality{}, false
	copy(slot.data[:], r)
}

// get returns nil for a record that is missing or gone.
func (t ring) get(n bridge.FrameNumber) p25ldu.Record {
	if n <= 0 || t[int(n)%len(t)].number != n {
		return nil
	}
	return t[int(n)%len(t)].data[:p25ldu.PositionAt(n).Size()]
}

// take is get, but gives each record only once.
func (t ring) take(n bridge.FrameNumber) p25ldu.Record {
	r := t.get(n)
	if r == nil || t[int(n)%len(t)].taken {
		return nil
	}
	t[int(n)%len(t)].taken = true
	return r
}

// untake lets every record be taken again.
func (t ring) untake() {
	for i := range t {
		t[i].taken = false
	}
}

// quality is that of a record which the ring has.
func (t ring) quality(n bridge.FrameNumber) *bridge.Quality { return &t[int(n)%len(t)].quality }
