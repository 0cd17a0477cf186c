package ipsc

import (
	"time"

	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

// A tap follows the calls on one hop of a capture. It has no key, and checks no trailer.
type tap struct {
	calls *dmrd.Link
	nodes map[nodeID]*[2]receiver
}

func newTap(route lmr.Route) lmr.Tap { return &tap{calls: dmrd.NewTap(dmrd.Repeaters, route)} }

func (t *tap) TapMessages(found func(direct.Message, lmr.Slot, time.Time)) {
	t.calls.TapMessages(found)
}

func (t *tap) Receive(datagram []byte, now time.Time) {
	var p packet
	if !p.parseCaptured(datagram) {
		return
	}
	if t.nodes[p.sender] == nil {
		if t.nodes == nil || len(t.nodes) == maxEntries {
			t.nodes = map[nodeID]*[2]receiver{}
		}
		t.nodes[p.sender] = new(newReceivers(t.calls, dmrstream.Origin{Station: p.sender}))
	}
	_ = t.nodes[p.sender][p.slot-1].take(&p, now) // a tap counts no faults
}

func newReceivers(calls engine, from dmrstream.Origin) [2]receiver {
	r := receiver{engine: calls, from: from, colour: ourColour}
	return [2]receiver{r, r}
}
