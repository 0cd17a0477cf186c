package quantar

import (
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/p25call"
	"github.com/roipd/roipd/lmr/internal/p25direct"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// Records other than voice. The first byte is the type.
const (
	// A marker is 00 02, the station's mode, start or end, what the line carries, and five bytes that may be zero.
	markerType      = 0x00
	markerOperation = 3
	markerPayload   = 4
	operationEnd    = 0x25
	payloadVoice    = 0x0B

	// The two halves of a header have 18 symbols each, with a status byte after every eight and after the last.
	header1Type, header1Size, header1Symbols = 0x60, 30, 9
	header2Type, header2Size, header2Symbols = 0x61, 22, 1
	symbolsPerStatus                         = 8
	lastStatus                               = 0x02

	blockType   = 0xA1
	blockOffset = 9

	longestRecord = header1Size
)

// What we send has mode 02, that of a station with RT/RT enabled. A station does not transmit a call with mode 04.
var (
	startOfVoice  = []byte{markerType, 0x02, 0x02, 0x0C, payloadVoice, 9: 0}
	endOfVoice    = []byte{markerType, 0x02, 0x02, operationEnd, payloadVoice, 9: 0}
	endOfBlocks   = []byte{markerType, 0x02, 0x02, operationEnd, 0x0F, 9: 0}
	header1Record = [longestRecord]byte{header1Type, 0x02, 0x02, 0x0C, payloadVoice, header1Size - 1: lastStatus}
	header2Record = [longestRecord]byte{header2Type, header2Size - 1: lastStatus}
	// The last four bytes are as a station sent them. Their meaning is unknown.
	blockRecord = [...]byte{blockType, 0x02, 0x02, 0x0C, 0x0F, 21: 0x00, 0x01, 0x48, 0x02}
)

var (
	errShortRecord = drop.New(link.Short, "too short for its record type")
	errLongRecord  = drop.New(link.Long, "too long for its record type")
	errRecordType  = drop.New(link.Unsupported, "a record that is neither voice nor signalling, such as packet data")
)

// A reader takes the records of one station, for a module or a tap.
type reader struct {
	receiver  *p25call.Receiver
	takeBlock func(block *p25direct.Block, now time.Time) *drop.Cause
}

func (r *reader) read(record []byte, now time.Time) *drop.Cause {
	if len(record) == 0 {
		return errShortRecord
	}
	switch position, isVoice := p25ldu.PositionOf(record[0]); {
	case isVoice && len(record) < position.Size():
		return errShortRecord
	case isVoice && len(record) > position.Size():
		return errLongRecord
	case isVoice:
		r.receiver.Voice(record, now)
		return nil
	}
	switch record[0] {
	case markerType:
		return r.readMarker(record, now)
	case header1Type:
		return r.readHeader(0, record[min(header1Symbols, len(record)):], now)
	case header2Type:
		return r.readHeader(1, record[header2Symbols:], now)
	case blockType:
		if len(record) < blockOffset+len(p25direct.Block{}) {
			return errShortRecord
		}
		return r.takeBlock((*p25direct.Block)(record[blockOffset:]), now)
	}
	return errRecordType
}

// readMarker needs no start, which can be missing. The end of signalling or data does not end a call.
func (r *reader) readMarker(record []byte, now time.Time) *drop.Cause {
	if len(record) <= markerPayload {
		return errShortRecord
	}
	if record[markerOperation] == operationEnd && record[markerPayload] == payloadVoice {
		r.receiver.End(now)
	}
	return nil
}

func symbolOffset(i int) int { return i + i/symbolsPerStatus }

func (r *reader) readHeader(part int, data []byte, now time.Time) *drop.Cause {
	var symbols [p25ldu.HeaderSymbols]byte
	if len(data) <= symbolOffset(len(symbols)-1) {
		return errShortRecord
	}
	for i := range symbols {
		symbols[i] = data[symbolOffset(i)]
	}
	r.receiver.HeaderPart(part, symbols[:], now)
	return nil
}

func (w *writer) queueHeader(word *p25ldu.HeaderWord, now time.Time) {
	first, second := header1Record, header2Record
	for i := range p25ldu.HeaderSymbols {
		first[header1Symbols+symbolOffset(i)] = word.Half(0)[i]
		second[header2Symbols+symbolOffset(i)] = word.Half(1)[i]
	}
	w.queue(first[:header1Size], now)
	w.queue(second[:header2Size], now)
}

// queueVoice replaces what a record that is repeated says of the station that heard it.
func (w *writer) queueVoice(record p25ldu.Record, now time.Time) {
	var buffer [p25ldu.MaxRecord]byte
	own := p25ldu.Record(buffer[:copy(buffer[:], record)])
	own.SetFixedBytes()
	w.queue(own, now)
}

func (w *writer) queueEnd(end []byte, now time.Time) {
	w.queue(end, now)
	w.queue(end, now)
}
