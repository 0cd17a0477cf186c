package p25

import (
	"time"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/p25call"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// Records have no signature, so a tap believes in a hop only once it has seen two that follow each other.
type tap struct {
	receiver   *p25call.Receiver
	recognised bool
	previous   p25ldu.Record
}

// NewTap returns a tap for any hop of this protocol. Calls go to the talk group or radio that their records name.
func NewTap(route lmr.Route) lmr.Tap {
	return &tap{receiver: p25call.NewTap(route)}
}

func (t *tap) Receive(datagram []byte, now time.Time) {
	k, err := classify(datagram)
	if err != nil {
		return
	}
	if !t.recognised && k == voice {
		if t.previous == nil || p25ldu.Record(datagram).Position() != (t.previous.Position()+1)%p25ldu.Superframe {
			t.previous = append(t.previous[:0], datagram...)
			return
		}
		t.recognised = true
		t.receiver.Voice(t.previous, now)
	}
	deliver(t.receiver, k, datagram, now)
}
