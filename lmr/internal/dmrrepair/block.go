package dmrrepair

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

// What repair puts on the other slot. docs/reference/dmr-repair.md describes it for other implementers.
const (
	// repairFID is a manufacturer feature ID of our own choosing.
	repairFID dmr.FID = 0x52
	// Version stands in the upper three bits of every opcode, and in the label of every burst.
	Version = 1

	kindBits = 3
)

// blockKind is the lower three bits of the opcode. Even ones are questions.
type blockKind uint8

const (
	// blockLocate names a burst by its voice, and asks for its number.
	blockLocate blockKind = iota
	// blockPlace answers that.
	blockPlace
	// blockRequest asks for bursts by number, or with none for the state of the call.
	blockRequest
	// blockState says how far the call has come.
	blockState
	_
	// blockRefusal says that a run of bursts will not be sent.
	blockRefusal
	_
	// blockDoubt answers a blockLocate that fits no burst, or several.
	blockDoubt
)

// The detail of a question.
const (
	// askedByMaster tells a peer that no server stands between it and the asker.
	askedByMaster = 0x01
	// askedExactly means that the asker has seen no sign that packets are numbered afresh.
	askedExactly = 0x02
	// askedSteady means that the burst is silence or a tone, and so says nothing about its place.
	askedSteady = 0x04
	// askedStart means that the asker has only a header, and wants the number of the first burst.
	askedStart = 0x08
)

// The detail of a state, and of a refusal.
const (
	stateEnded = 0x01

	refusedNotHeld    = 1
	refusedNotCovered = 2
	refusedBusy       = 3
)

// callTag is the server's name for a call. Stream IDs do not survive every master.
type callTag uint16

// A block is a CSBK of ours. The parties are in the DMRD packet, which leaves all eight bytes for these fields:
//
//	          0-1         2-3               4          5       6-7
//	          call        number            count      detail  extra
//	locate    stream ID   mark, upper half  sequence   asked…  mark, lower half
//	place     call        the burst's       before it  letter  mark, lower half
//	doubt                                                      mark, lower half
//	request   call        first wanted      run        asked…  the 16 after the run, a bit each
//	state     call        next to be sent              ended
//	refusal   call        first refused     run        why
type block struct {
	kind          blockKind
	call          callTag
	number        uint16
	count, detail uint8
	extra         uint16
}

// maskSpan is how many bursts after its run a request can name.
const maskSpan = 16

func (b block) isQuestion() bool { return b.kind%2 == 0 }

func (b block) mark() mark { return mark(b.number)<<16 | mark(b.extra) }

func (b block) burst(colour dmr.ColourCode) dmr.Burst {
	return dmr.CSBK{
		Opcode: Version<<kindBits | uint8(b.kind), FID: repairFID,
		Arguments:   [2]byte{byte(b.call >> 8), byte(b.call)},
		Destination: dmr.ID(b.number)<<8 | dmr.ID(b.count),
		Source:      dmr.ID(b.detail)<<16 | dmr.ID(b.extra),
	}.Burst(colour)
}

// readBlock fails for a CSBK that is damaged, somebody else's, or of another version.
func readBlock(burst *dmr.Burst) (block, bool) {
	c, ok := burst.CSBK()
	return block{
		kind: blockKind(c.Opcode & (1<<kindBits - 1)), call: callTag(binary.BigEndian.Uint16(c.Arguments[:])),
		number: uint16(c.Destination >> 8), count: uint8(c.Destination),
		detail: uint8(c.Source >> 16), extra: uint16(c.Source),
	}, ok && c.FID == repairFID && c.Opcode>>kindBits == Version
}

// A mark names a burst by what no master changes: its voice and its letter.
type mark uint32

func markOf(frames *dmr.Frames, letter dmr.Letter) mark { return mark(checksum(frames, byte(letter))) }

// checksum is the CRC-32 of the frames and then the rest. The library's own loop would make its input escape.
func checksum(frames *dmr.Frames, rest ...byte) uint32 {
	sum := ^uint32(0)
	for _, part := range [...][]byte{frames[:], rest} {
		for _, octet := range part {
			sum = crc32.IEEETable[byte(sum)^octet] ^ sum>>8
		}
	}
	return ^sum
}

// A repaired burst has a label in place of its sync or embedded signalling, so that it needs no other packet to
// be understood: the feature ID, the version, its number, and a check that ties number and voice to the call.
const labelMagic = uint64(repairFID)<<8 | Version

func labelled(frames *dmr.Frames, call callTag, number uint16) (burst dmr.Burst) {
	check := uint16(checksum(frames, byte(call>>8), byte(call), byte(number>>8), byte(number)))
	burst.SetFrames(frames)
	burst.SetMiddle(labelMagic<<32 | uint64(number)<<16 | uint64(check))
	return burst
}

func hasLabel(burst *dmr.Burst) bool { return burst.Middle()>>32 == labelMagic }

// readLabel returns the burst's number, if it belongs to the call.
func readLabel(burst *dmr.Burst, call callTag) (number uint16, ok bool) {
	frames := burst.Frames()
	number = uint16(burst.Middle() >> 16)
	return number, labelled(&frames, call, number) == *burst
}

// nearest returns the position that is closest to near, of those whose low 16 bits are number.
func nearest(number uint16, near dmrstream.Position) dmrstream.Position {
	return near + dmrstream.Position(int16(number-uint16(near)))
}

// IsBlock reports whether the packet is a control block of a repair.
func IsBlock(p *dmrstream.Packet) bool {
	if p.Kind != dmrstream.ControlBlock {
		return false
	}
	block, ok := p.Burst.CSBK()
	return ok && block.FID == repairFID
}
