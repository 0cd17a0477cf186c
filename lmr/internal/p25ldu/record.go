// Package p25ldu holds what the P25 links share: the nine voice records of a logical data unit (LDU), and the
// link control and encryption state that are spread over them.
package p25ldu

import (
	"github.com/roipd/roipd/bridge"
)

const (
	// Frames is the number of records in an LDU, each with one IMBE frame.
	Frames = 9
	// Superframe is an LDU1, which says who is calling, and an LDU2, which says how the voice is encrypted.
	Superframe = 2 * Frames
	// Size is the length of an LDU's records, end to end.
	Size = 154
	// MaxRecord is the length of the longest record.
	MaxRecord = 22
	// VoiceSize is the length of an IMBE frame.
	VoiceSize = 11

	firstType = 0x62
)

// Position is the place of a record in its superframe, from 0 to 17.
type Position uint8

// The records whose fields say something.
const (
	OptionsRecord     Position = 2  // 64: link control format, manufacturer, service options
	DestinationRecord Position = 3  // 65
	SourceRecord      Position = 4  // 66
	AlgorithmRecord   Position = 14 // 70: algorithm, key
	LastRecord        Position = 17 // 73
)

// layouts gives the length of each record of an LDU and the offset of its voice.
var layouts = [Frames]struct{ size, voice int }{
	{22, 10}, {14, 1}, {17, 5}, {17, 5}, {17, 5}, {17, 5}, {17, 5}, {17, 5}, {16, 4},
}

// PositionOf returns the position of a record type, if it is one that carries voice.
func PositionOf(recordType byte) (Position, bool) {
	p := Position(recordType - firstType)
	return p, p < Superframe
}

// PositionAt is the position of a frame in a call whose numbers start at a superframe.
func PositionAt(n bridge.FrameNumber) Position { return Position(n % Superframe) }

// Size is the length of the record.
func (p Position) Size() int { return layouts[p%Frames].size }

// HasField reports whether the record carries a part of the LDU's Word.
func (p Position) HasField() bool { return p%Frames >= OptionsRecord && p%Frames < Frames-1 }

// Field is bytes 1 to 3 of a record.
type Field [3]byte

// FieldOf writes a 24-bit number.
func FieldOf(v uint32) Field { return Field{byte(v >> 16), byte(v >> 8), byte(v)} }

// Number reads a 24-bit number.
func (f Field) Number() uint32 { return uint32(f[0])<<16 | uint32(f[1])<<8 | uint32(f[2]) }

// A Record is a voice record whose type and length have been checked.
type Record []byte

func (r Record) Position() Position { return Position(r[0] - firstType) }

func (r Record) Field() Field { return Field(r[1:]) }

func (r Record) SetField(f Field) { copy(r[1:], f[:]) }

func (r Record) Voice() []byte { return r[layouts[r.Position()%Frames].voice:][:VoiceSize] }

// SetFixedBytes writes the bytes that say nothing of the call as a Quantar sends them, and as MMDVMHost copies them.
func (r Record) SetFixedBytes() {
	const status, lastRecordStatus = 0x02, 3
	switch r.Position() % Frames {
	case 0:
		copy(r[1:], "\x02\x02\x0C\x0B\x12\x64\x00\x00\x80")
		r[len(r)-1] = 0
	case Frames - 1:
		r[lastRecordStatus], r[len(r)-1] = status, 0
	default:
		r[len(r)-1] = status
	}
}

// AppendRecord appends a record whose other bytes are zero.
func AppendRecord(dst []byte, p Position, word *Word, voice []byte) []byte {
	var r [MaxRecord]byte
	r[0] = firstType + byte(p)
	if p.HasField() {
		copy(r[1:], word[p%Frames-OptionsRecord][:])
	}
	copy(r[layouts[p%Frames].voice:], voice[:VoiceSize])
	return append(dst, r[:p.Size()]...)
}
