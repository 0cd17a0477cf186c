package bridge

import (
	"slices"
	"time"

	"github.com/roipd/roipd/codec"
)

// ring holds the newest frames of one format by number.
type ring struct {
	stride  int
	data    []byte
	lengths []uint16
}

func newRing(format codec.Format, capacity FrameNumber) ring {
	return ring{
		stride:  format.FrameSize(),
		data:    make([]byte, int(capacity)*format.FrameSize()),
		lengths: make([]uint16, capacity),
	}
}

func (r *ring) capacity() FrameNumber { return FrameNumber(len(r.lengths)) }

func (r *ring) get(n FrameNumber) []byte {
	i := int(n % r.capacity())
	return r.data[i*r.stride:][:r.lengths[i]:r.stride]
}

func (r *ring) set(n FrameNumber, frame []byte) {
	i := int(n % r.capacity())
	r.lengths[i] = uint16(copy(r.data[i*r.stride:][:r.stride], frame))
}

// note is what is known about one frame of a history.
type note struct {
	number  FrameNumber // which frame the place holds now, plus one so that zero is none
	arrived time.Time
	sound   codec.Sound
	contour contour
	quality Quality
	// receiver is the one that it is from, unless it was made here.
	receiver   *receiver
	isMirrored bool // in a talk whose frames are mirrored out of order
	kind       FrameKind
	speech     uint8 // what the gate said
	// voteWait is for how many milliseconds a voted frame's first copy had been here when it arrived.
	voteWait uint16
}

// history is the recent frames of one talk, in the format they came in. Frames before settled are final: they
// arrived or were concealed. Between settled and end there are holes.
type history struct {
	format              codec.Format
	frames              ring
	notes               []note
	first, settled, end FrameNumber
	concealedRun        int
	hasGrown            bool

	meter    codec.Meter
	measured FrameNumber
	gate     speechGate
	gap      time.Duration
}

func (h *history) begin(first, capacity FrameNumber) {
	h.frames = newRing(h.format, capacity)
	h.notes = make([]note, capacity)
	h.first, h.settled, h.end, h.measured = first, first, first, first
}

// grow moves the frames into a longer ring.
func (h *history) grow(capacity FrameNumber) {
	frames, notes := newRing(h.format, capacity), make([]note, capacity)
	h.first = h.oldest()
	for n := h.first; n < h.end; n++ {
		frames.set(n, h.frames.get(n))
		notes[n%capacity] = h.notes[n%h.frames.capacity()]
	}
	h.frames, h.notes, h.hasGrown = frames, notes, true
}

func (h *history) clone() history {
	clone := *h
	clone.frames.data, clone.frames.lengths, clone.notes = slices.Clone(h.frames.data), slices.Clone(h.frames.lengths), slices.Clone(h.notes)
	return clone
}

func (h *history) begun() bool { return h.notes != nil }

// window is how far frames may run ahead of a hole. The rest of the ring is for listeners that lag.
func (h *history) window() FrameNumber { return h.frames.capacity() * 3 / 4 }

// oldest is the first frame that has not been overwritten.
func (h *history) oldest() FrameNumber { return max(h.first, h.end-h.frames.capacity()) }

// note returns nil for a frame that is missing or gone.
func (h *history) note(n FrameNumber) *note {
	if n < h.oldest() || n >= h.end {
		return nil
	}
	if held := &h.notes[n%h.frames.capacity()]; held.number == n+1 {
		return held
	}
	return nil
}

func (h *history) store(n FrameNumber, frame []byte, now time.Time) *note {
	h.frames.set(n, frame)
	h.end = max(h.end, n+1)
	held := &h.notes[n%h.frames.capacity()]
	*held = note{number: n + 1, arrived: now}
	return held
}

// settle moves past the frames that are there, up to the first hole.
func (h *history) settle() {
	for h.note(h.settled) != nil {
		h.settled++
		h.concealedRun = 0
	}
}

// holeSince is when a frame behind the first hole first showed that there is one.
func (h *history) holeSince() time.Time {
	var since deadline
	for n := h.settled + 1; n < h.end; n++ {
		if held := h.note(n); held != nil {
			since.add(held.arrived)
		}
	}
	return since.at
}

// conceal gives up the first missing frame.
func (h *history) conceal(now time.Time) {
	var last []byte
	if n := h.settled - 1 - FrameNumber(h.concealedRun); h.note(n) != nil {
		last = h.frames.get(n)
	}
	standIn := codec.Conceal(h.frames.get(h.settled)[:0], h.format, last, h.concealedRun)
	h.store(h.settled, standIn, now).kind = Concealed
	h.settled++
	h.concealedRun++
	h.settle()
}

func (h *history) isConcealed(n FrameNumber) bool {
	held := h.note(n)
	return held != nil && held.kind == Concealed
}

// isFilled reports whether the frame was made here, after its time, in place of one that never came.
func (h *history) isFilled(n FrameNumber) bool {
	held := h.note(n)
	return held != nil && held.kind != Heard
}

// measure works out the sound of the settled frames, and reports whether it can. It is called only when a sound
// is needed, which in most calls is never.
func (h *history) measure(codecs codec.Engine) bool {
	if h.meter == nil {
		if h.meter = codecs.Meter(h.format); h.meter == nil {
			return false
		}
	}
	for h.measured = max(h.measured, h.oldest()); h.measured < h.settled; h.measured++ {
		held := h.note(h.measured)
		held.sound = h.meter.Measure(h.frames.get(h.measured))
		held.contour, held.speech = h.contourAt(h.measured), h.gate.pass(max(held.sound.Level, held.sound.Offset))
		h.noteGap(h.measured)
	}
	return true
}

// pauseLevel is the level, in dB below full scale, under which a frame is taken for a pause.
const pauseLevel = -50

// isPause needs measure to have been called.
func (h *history) isPause(n FrameNumber) bool {
	held := h.note(n)
	return held != nil && n < h.measured && held.sound.Level < pauseLevel
}
