package p25ldu

import (
	"encoding/binary"

	"github.com/roipd/roipd/bridge"
)

// IndicatorSize is the length of a message indicator.
const IndicatorSize = 9

// A Sync is what a radio needs, besides its key, to decrypt one superframe: message indicator (9), algorithm, key ID (2).
// A call's header has that of the first superframe, and each LDU2 that of the next.
type Sync [cipherFields * len(Field{})]byte

// ClearSync is that of voice which is not encrypted.
var ClearSync = Sync{IndicatorSize: ClearAlgorithm}

// Algorithm is the algorithm ID.
func (s Sync) Algorithm() byte { return s[IndicatorSize] }

// Word returns the word of an LDU2, with parity.
func (s Sync) Word() (w Word) {
	for i := range cipherFields {
		w[i] = Field(s[i*len(Field{}):])
	}
	return w.withParity(cipherFields)
}

// after returns the sync so many superframes later, or earlier. A radio shifts the first 64 bits of the indicator 64
// times for each, with the feedback x^64 + x^62 + x^46 + x^38 + x^27 + x^15 + 1.
func (s Sync) after(superframes int) Sync {
	r := binary.BigEndian.Uint64(s[:])
	for range 8 * superframes {
		r = r<<8 | (r>>56^r>>54^r>>38^r>>30^r>>19^r>>7)&0xFF
	}
	for range -64 * superframes {
		r = r>>1 | (r^r>>62^r>>46^r>>38^r>>27^r>>15)<<63
	}
	binary.BigEndian.PutUint64(s[:], r)
	return s
}

// A Header is the part of a call's header that is not its address.
type Header struct {
	Sync
	// Maker is the manufacturer's ID.
	Maker byte
}

// An anchor is the sync of one superframe, from which those of the others follow. In CallInfo.Cipher it is
//
//	sync (12), maker, superframe (2), version (4 bits), which fields are known (4 bits)
//
// A vote in package bridge renumbers the superframe, so that must stay where it is.
type anchor struct {
	Header
	superframe uint16
	known      byte
}

const (
	anchorVersion = 1 << cipherFields
	allKnown      = 1<<cipherFields - 1
)

type packedCipher = [len(bridge.CallInfo{}.Cipher)]byte

func (a *anchor) pack() (packed packedCipher) {
	rest := packed[copy(packed[:], a.Sync[:]):]
	rest[0], rest[3] = a.Maker, anchorVersion|a.known
	binary.BigEndian.PutUint16(rest[1:], a.superframe)
	return packed
}

func unpack(packed *packedCipher) (a anchor, ok bool) {
	rest := packed[copy(a.Sync[:], packed[:]):]
	a.Maker, a.superframe, a.known = rest[0], binary.BigEndian.Uint16(rest[1:]), rest[3]&allKnown
	return a, rest[3]&^allKnown == anchorVersion
}

func superframeOf(n bridge.FrameNumber) uint16 { return uint16(n / Superframe) }

func (a *anchor) distanceTo(superframe uint16) int { return int(int16(superframe - a.superframe)) }

// A CipherReader makes CallInfo.Cipher from the header and the syncs of one call. That changes only when a sync is not
// what the one before leads to, so seldom after a radio's header. The zero CipherReader has seen nothing.
//
// Frame numbers are the talk's, and their remainder by 18 must be the frame's position.
type CipherReader struct{ anchor anchor }

// Header takes the header that comes before frame n.
func (r *CipherReader) Header(n bridge.FrameNumber, h Header) {
	r.anchor = anchor{Header: h, superframe: superframeOf(n), known: allKnown}
}

// Field takes the field of frame n, and ignores any that is no part of a sync. Update the talk before the frame is put.
func (r *CipherReader) Field(n bridge.FrameNumber, f Field) {
	i := int(PositionAt(n)) - Frames - int(OptionsRecord)
	a, superframe := &r.anchor, superframeOf(n)+1
	if i < 0 || i >= cipherFields || a.known != 0 && a.distanceTo(superframe) < 0 {
		return
	}
	sync := a.after(a.distanceTo(superframe))
	if a.known&(1<<i) != 0 && Field(sync[i*len(f):]) == f {
		return
	}
	if a.known != allKnown && a.superframe != superframe {
		a.known = 0 // a part of an indicator leads to nothing
	}
	copy(sync[i*len(f):], f[:])
	a.Sync, a.superframe = sync, superframe
	a.known |= 1 << i
}

// Describe sets the Cipher of a call that is Encrypted.
func (r *CipherReader) Describe(call *bridge.CallInfo) {
	if call.Encrypted {
		call.Cipher = r.anchor.pack()
	}
}

// maxAnchors lets a sink be 11 s behind a sender none of whose syncs follows from the one before.
const maxAnchors = 32

// A CipherWriter gives a sink the header and the syncs of one call, however far behind the talker it is. The zero
// CipherWriter writes a clear call. Frame numbers are those of Burst.Number.
type CipherWriter struct {
	anchors [maxAnchors]anchor // oldest first
	count   int
}

// Note must be given the call in every Start, also one that fails, and in every Voice.
func (w *CipherWriter) Note(call *bridge.CallInfo) {
	a, ok := unpack(&call.Cipher)
	if !call.Encrypted || !ok {
		w.count = 0
		return
	}
	for w.count > 0 && (w.anchors[w.count-1].known != allKnown || w.anchors[w.count-1].distanceTo(a.superframe) <= 0) {
		w.count--
	}
	if w.count == maxAnchors {
		w.count = copy(w.anchors[:], w.anchors[1:])
	}
	w.anchors[w.count] = a
	w.count++
}

func (w *CipherWriter) at(superframe uint16) (h Header, isKnown bool) {
	if w.count == 0 {
		return Header{Sync: ClearSync}, true
	}
	i := w.count - 1
	for i > 0 && w.anchors[i].distanceTo(superframe) < 0 {
		i--
	}
	a := &w.anchors[i]
	return Header{a.after(a.distanceTo(superframe)), a.Maker}, a.known == allKnown
}

// Header returns the one that goes before frame n. It is not known early in a call that came without.
func (w *CipherWriter) Header(n bridge.FrameNumber) (h Header, isKnown bool) {
	return w.at(superframeOf(n))
}

// Word returns the word of the LDU2 in the superframe of frame n. Ask again for each frame, since a live sender's
// fields become known one by one.
func (w *CipherWriter) Word(n bridge.FrameNumber) Word {
	if w.count == 0 {
		return ClearVoice
	}
	h, _ := w.at(superframeOf(n) + 1)
	return h.Word()
}
