package issi

import (
	"encoding/binary"
	"strings"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// A voiceBlock is a frame's type, the frame, two bytes of status, and in some frames 3 or 4 bytes more: the encryption
// sync or the low-speed data, and another status. It has no link control.
type voiceBlock []byte

const (
	bareBlockSize = 14
	maxBlockSize  = 18
	// countOffset has the superframe's number, modulo 4, above two bits.
	countOffset = 13
)

// frameTypes has the first byte of each frame of a superframe.
const frameTypes = "\xC2\xC3\xC4\xC5\xC6\xC7\xC8\xC9\x6A\xCB\xCC\x6D\x6E\x6F\x70\x71\x72\x73"

const firstSyncFrame = p25ldu.Frames + p25ldu.OptionsRecord

func hasSync(p p25ldu.Position) bool { return p >= firstSyncFrame && p < p25ldu.LastRecord }

func blockSize(p p25ldu.Position) int {
	switch {
	case hasSync(p):
		return maxBlockSize
	case p%p25ldu.Frames == p25ldu.Frames-1:
		return maxBlockSize - 1
	}
	return bareBlockSize
}

func (b voiceBlock) isSound() bool {
	return len(b) > 0 && strings.IndexByte(frameTypes, b[0]) >= 0 && len(b) >= blockSize(b.position())
}

func (b voiceBlock) position() p25ldu.Position {
	return p25ldu.Position(strings.IndexByte(frameTypes, b[0]))
}

func (b voiceBlock) frame() []byte { return b[1:][:p25ldu.VoiceSize] }

// field is a part of the encryption sync, in a frame that has one.
func (b voiceBlock) field() p25ldu.Field { return p25ldu.Field(b[bareBlockSize:]) }

// A headerWord is the sync (12), the manufacturer, the group (2), NAC and data unit (2), and a byte of counts.
type headerWord [18]byte

const (
	makerOffset = len(p25ldu.Sync{})
	groupOffset = makerOffset + 1
	// anyNAC is what a real system sends, with the data unit of a header.
	anyNAC = 0xF7E0
)

func newHeaderWord(h p25ldu.Header, group bridge.GroupID) (w headerWord) {
	copy(w[:], h.Sync[:])
	w[makerOffset] = h.Maker
	binary.BigEndian.PutUint16(w[groupOffset:], uint16(group))
	binary.BigEndian.PutUint16(w[groupOffset+2:], anyNAC)
	return w
}

func (w *headerWord) header() p25ldu.Header {
	return p25ldu.Header{Sync: p25ldu.Sync(w[:]), Maker: w[makerOffset]}
}

func (w *headerWord) group() bridge.GroupID {
	return bridge.GroupID(binary.BigEndian.Uint16(w[groupOffset:]))
}

// heldFrames is how far an RFSS may be behind a talker, while its session is set up: 5 s.
const heldFrames = 256

// A history holds the newest voice blocks of a talker, by frame number.
type history [heldFrames]struct {
	number bridge.FrameNumber
	block  [maxBlockSize]byte
}

func (h *history) set(n bridge.FrameNumber, block voiceBlock) {
	slot := &h[n%heldFrames]
	slot.number = n
	copy(slot.block[:], block)
}

// compose stores a frame from another link. sync is used only in the frames that have a part of it.
func (h *history) compose(n bridge.FrameNumber, frame []byte, sync *p25ldu.Word) {
	p := p25ldu.PositionAt(n)
	block := [maxBlockSize]byte{0: frameTypes[p], countOffset: byte(n/p25ldu.Superframe%4) << 2}
	copy(block[1:], frame[:p25ldu.VoiceSize])
	if hasSync(p) {
		copy(block[bareBlockSize:], sync[p-firstSyncFrame][:])
	}
	h.set(n, block[:])
}

// get returns nil for a frame that is missing or gone.
func (h *history) get(n bridge.FrameNumber) voiceBlock {
	slot := &h[n%heldFrames]
	if slot.number != n || slot.block[0] == 0 {
		return nil
	}
	return slot.block[:blockSize(p25ldu.PositionAt(n))]
}
