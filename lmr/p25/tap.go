package p25

import (
	"time"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// Records have no signature, so a tap believes in a hop only once it has seen two that follow each other.
type tap struct {
	stream     stream
	recognised bool
	previous   p25ldu.Record
}

// NewTap returns a tap for any hop of this protocol. Calls go to the talk group or radio that their records name.
func NewTap(route lmr.Route) lmr.Tap {
	options := streamOptions{route: route, addressed: true, waitForAlgorithm: true, drop: func(*drop.Cause, time.Time) {}}
	return &tap{stream: stream{streamOptions: options}}
}

func (t *tap) Receive(datagram []byte, now time.Time) {
	k, err := classify(datagram)
	if err != nil {
		return
	}
	if !t.recognised && k == voice {
		if t.previous == nil || p25ldu.Record(datagram).Position() != (t.previous.Position()+1)%superframe {
			t.previous = append(t.previous[:0], datagram...)
			return
		}
		t.recognised = true
		t.stream.voice(t.previous, now)
	}
	t.stream.receive(k, datagram, now)
}
