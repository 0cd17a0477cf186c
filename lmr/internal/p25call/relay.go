package p25call

import (
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

const (
	// relayRecords is how far repeating may fall behind a talker: 5 s.
	relayRecords = 256
	// maxRelays bounds the calls that wait to be repeated while a sink finishes an earlier one.
	maxRelays = 8
)

// A relay repeats one talk to the other gateways, record for record. The line's lock guards it.
type relay struct {
	line     *Line
	records  ring
	outgoing outgoing
	// The records from cursor up to limit may go out.
	cursor, limit bridge.FrameNumber
	closed        bool
	// standIn is the source under which a talker with ID 0 is repeated. renamed is the last superframe that was given it.
	standIn bridge.RadioID
	renamed bridge.FrameNumber
}

func (l *Line) newRelay(sender uint64, standIn bridge.RadioID) *relay {
	return &relay{line: l, standIn: standIn, records: make(ring, relayRecords), outgoing: outgoing{Audience: Audience{except: sender}}}
}

func (r *relay) keep(n bridge.FrameNumber, record p25ldu.Record, call *control) {
	r.line.Lock()
	defer r.line.Unlock()
	r.records.set(n, record)
	if call.isNameless(n) {
		record = r.records.get(n)
		r.rename(n, record)
	}
	// Padding repeats the talker's own link control and encryption sync.
	if record.Position() < p25ldu.Frames {
		r.outgoing.control.Take(record)
	} else if call.call().Encrypted {
		r.outgoing.sync.Take(record)
	}
}

// rename puts standIn in the place of source 0. Parity that fitted is made to fit again; most gateways send a constant.
func (r *relay) rename(n bridge.FrameNumber, record p25ldu.Record) {
	switch position := record.Position(); {
	case position == p25ldu.SourceRecord && record.Field().Number() == 0 && r.standIn != 0:
		record.SetField(p25ldu.FieldOf(uint32(r.standIn)))
		r.renamed = n / superframe
	case position > p25ldu.SourceRecord && position < p25ldu.Frames-1 && r.renamed == n/superframe:
		field, nameless := position-p25ldu.OptionsRecord, r.outgoing.control
		nameless[p25ldu.SourceRecord-p25ldu.OptionsRecord] = p25ldu.Field{}
		if record.Field() == nameless.WithControlParity()[field] {
			record.SetField(r.outgoing.control.WithControlParity()[field])
		}
	}
}

func (r *relay) Open(first bridge.FrameNumber, now time.Time) {
	l := r.line
	l.Lock()
	defer l.Unlock()
	l.endReplay(now)
	r.cursor, r.limit, r.closed = first, first, false
	if o := &r.outgoing; first/superframe > o.headed && p25ldu.Encrypts(o.header.Algorithm()) {
		o.hasHeader = false // it has waited for the floor, and the header's sync is past
	}
	l.relays = append(slices.DeleteFunc(l.relays, func(other *relay) bool { return other == r }), r)
	if len(l.relays) > maxRelays {
		l.relays = slices.Delete(l.relays, 0, 1)
	}
}

func (r *relay) Advance(next bridge.FrameNumber, now time.Time) {
	r.line.Lock()
	defer r.line.Unlock()
	r.limit = next
	r.line.repeat(now)
}

func (r *relay) Close(_ bridge.EndReason, now time.Time) {
	r.line.Lock()
	defer r.line.Unlock()
	r.closed = true
	r.line.repeat(now)
}

// repeat sends what the relays have ready. A lost record stays lost: receivers conceal it themselves.
func (l *Line) repeat(now time.Time) {
	for l.owner == nil && len(l.relays) > 0 {
		r := l.relays[0]
		for r.cursor = max(r.cursor, r.limit-relayRecords); r.cursor < r.limit; r.cursor++ {
			if record := r.records.get(r.cursor); record != nil {
				l.sendRecord(&r.outgoing, record, now)
			}
		}
		if !r.closed {
			return
		}
		l.finishAtOnce(&r.outgoing, now)
		r.outgoing.Progress = p25ldu.Progress{}
		l.relays = slices.Delete(l.relays, 0, 1)
	}
}
