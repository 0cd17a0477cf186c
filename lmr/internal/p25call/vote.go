package p25call

import (
	"cmp"
	"slices"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// A votedRelay repeats a voted call. Each record has the voted frame, and the signalling of a gateway that heard it.
type votedRelay struct{ *relay }

func (r *relay) Voted() bridge.VotedRelay { return votedRelay{r.line.newRelay(0, r.standIn)} }

func (v votedRelay) Take(frame *bridge.VotedFrame) {
	l, o := v.line, &v.outgoing
	l.Lock()
	defer l.Unlock()
	position := p25ldu.PositionAt(frame.Number)
	var record p25ldu.Record
	for _, c := range frame.Copies {
		own, ok := c.Relay.(*relay)
		if !ok {
			continue
		}
		if !slices.Contains(o.hearers, own.outgoing.except) {
			o.hearers = append(o.hearers, own.outgoing.except)
		}
		if heard := own.records.get(c.Number); record == nil && heard != nil && heard.Position() == position {
			record = heard
		}
	}
	o.control = p25ldu.GroupCall(cmp.Or(frame.Call.Source, v.standIn), frame.Call.Destination, frame.Call.Emergency, 0)
	if o.group == 0 {
		o.open(frame.Call, frame.Number)
	}
	switch {
	case record != nil:
		v.records.set(frame.Number, record)
		copy(v.records.get(frame.Number).Voice(), frame.Data)
	case !frame.Call.Encrypted: // a record that is made here says that the voice is clear
		v.records.set(frame.Number, l.format.AppendVoice(o.buffer[:0], position, o.word(position), frame.Data))
	}
}
