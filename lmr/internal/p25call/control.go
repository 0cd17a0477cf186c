package p25call

import (
	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// control collects what the records of a call say about it.
type control struct {
	source      p25ldu.Belief[bridge.RadioID]
	destination p25ldu.Belief[bridge.GroupID]
	options     p25ldu.Belief[p25ldu.Options]
	encrypts    p25ldu.Belief[bool]
	// foreign is the superframe whose link control is of another kind, such as an alias or a position.
	foreign bridge.FrameNumber
	// isSettled means that link control has come with the right parity, and isFromHeader that only a header has named
	// the destination. Both are for wireline links.
	isSettled, isFromHeader bool
}

// change is what a record means for the talk in progress.
type change uint8

const (
	noChange change = iota
	newTalker
	newAddress
)

func (c *control) read(n bridge.FrameNumber, r p25ldu.Record) change {
	switch position, field := r.Position(), r.Field(); {
	case position == p25ldu.AlgorithmRecord:
		c.encrypts.Note(p25ldu.Encrypts(field[0]))
	case position == p25ldu.OptionsRecord:
		wasPrivate := c.options.Value.Private
		if options, ok := p25ldu.ParseOptions(field); ok {
			c.options.Note(options)
		} else {
			c.foreign = n / superframe
		}
		if c.options.Value.Private != wasPrivate {
			return newAddress
		}
	case n/superframe == c.foreign, field.Number() == 0 && position == p25ldu.DestinationRecord:
	case position == p25ldu.DestinationRecord:
		if c.destination.Note(bridge.GroupID(field.Number())) {
			return newAddress
		}
	case position == p25ldu.SourceRecord:
		// A source that was seen only once may have been the damaged one.
		if wasSure := c.source.Confirmed; c.source.Note(bridge.RadioID(field.Number())) && wasSure {
			return newTalker
		}
	}
	return noChange
}

// isNameless reports whether the link control round record n is that of a call from radio 0.
func (c *control) isNameless(n bridge.FrameNumber) bool {
	return c.source.Value == 0 && n/superframe != c.foreign
}

func (c *control) contradicts(other *control) bool {
	return c.source.Contradicts(&other.source) || c.destination.Contradicts(&other.destination)
}

func (c *control) call() bridge.CallInfo {
	return bridge.CallInfo{
		Source: c.source.Value, Destination: c.destination.Value, Emergency: c.options.Value.Emergency,
		Encrypted: c.options.Value.Encrypted || c.encrypts.Value,
	}
}
