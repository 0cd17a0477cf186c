package mdc

import (
	"math"
	"math/cmplx"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
)

// A bit that equals the one before it is one cycle of 1200 Hz, and one that differs is a cycle and a half of
// 1800 Hz. That is minimum-shift keying around 1500 Hz in which the phase at the end of a bit is the bit.
const (
	bitRate = 1200
	centre  = 1500
	// LeaderTone is what the leader sounds like, in Hz.
	LeaderTone = 1800
)

// head is the leader and the sync word.
var head = [...]byte{0x55, 0x55, 0x55, 0x55, 0x55, 0x55, 0x55, 0x07, 0x09, 0x2A, 0x44, 0x6F}

const (
	headBits = 8 * len(head)
	// One more bit ends the burst, since a receiver reads each bit at the edge that follows it.
	burstBits = headBits + blockBits + 1
	// BurstSamples is the length of a burst.
	BurstSamples = (burstBits*codec.SampleRate + bitRate - 1) / bitRate
)

// Append appends the sound of a packet to dst.
func Append(dst []float32, packet Packet, amplitude float64) []float32 {
	coded := packet.encode()
	var bytes [len(head) + len(coded) + 1]byte
	copy(bytes[copy(bytes[:], head[:]):], coded[:])
	for i := range BurstSamples {
		n, into := i*bitRate/codec.SampleRate, float64(i*bitRate%codec.SampleRate)/codec.SampleRate
		var before byte
		if n > 0 {
			before = bitAt(bytes[:], n-1)
		}
		halfCycles := float64(before) + into*float64(2+(before^bitAt(bytes[:], n)))
		dst = append(dst, float32(amplitude*math.Sin(math.Pi*halfCycles)))
	}
	return dst
}

const (
	// The decoder looks for the last byte of the leader and the sync word.
	patternBits = 48
	// minMatch is the share of the signal's energy that must fit the pattern. A clean burst has 0.8.
	minMatch = 0.55
	// peakWait is how many samples must pass without a better match.
	peakWait = 3
	// pulseTaps covers the two bits over which one bit shapes the signal.
	pulseTaps = 13
	memory    = 512 // samples; a power of two that holds the pattern
	// tracking is how fast the phase reference follows a sender that is off frequency.
	tracking = 0.08
	// margin is added to each end of a burst's span, for the ringing of filters.
	margin = 24
)

// Span is a stretch of samples, counted from the first that a Decoder heard.
type Span struct{ From, To int64 }

// A Decoder finds bursts by correlating with the sync word, and reads them coherently, so the polarity and
// phase of the audio path do not matter.
type Decoder struct {
	taps    [2][pulseTaps]float32 // the pulse on the carrier: in phase, and in quadrature
	unwind  [16]complex64         // the carrier, which repeats every 16 samples
	pattern [patternBits]mark

	input    [pulseTaps - 1 + codec.FrameSamples]float32
	baseband [memory]complex64
	now      int64

	match     float32 // the best so far; zero while there is no burst
	synced    int64   // when the pattern ended
	reference complex64
	read      int
	coded     block
	burst     Span
}

// mark is a bit of the pattern: how long before the pattern's end it is read, and what turns it to phase zero.
type mark struct {
	age  int64
	turn complex64
}

// quarterTurns undoes the quarter turn by which the signal falls behind the carrier in every bit.
var quarterTurns = [4]complex64{1, 1i, -1, -1i}

func samplesIn(bits int) int64 { return int64((bits*codec.SampleRate + bitRate/2) / bitRate) }

// NewDecoder returns a decoder.
func NewDecoder() *Decoder {
	d := &Decoder{}
	for i := range pulseTaps {
		offset := float64(i - pulseTaps/2)
		tap := cmplx.Rect(math.Cos(math.Pi/2*offset*bitRate/codec.SampleRate), -dsp.Radians(centre)*offset)
		d.taps[0][i], d.taps[1][i] = float32(real(tap)), float32(imag(tap))
	}
	for i := range d.unwind {
		d.unwind[i] = complex64(cmplx.Rect(1, -dsp.Radians(centre)*float64(i)))
	}
	for back := range d.pattern {
		sign := complex(2*float32(bitAt(head[:], headBits-1-back))-1, 0)
		d.pattern[back] = mark{samplesIn(back), sign * quarterTurns[-back&3]}
	}
	return d
}

// Burst is where the latest burst lies. It is known from its sync word on, 80 ms after it began.
func (d *Decoder) Burst() Span { return d.burst }

// Hear takes the next frame, and returns the packet that ended in it, if any.
func (d *Decoder) Hear(frame *dsp.Frame) (packet Packet, ok bool) {
	copy(d.input[:], d.input[len(frame):])
	copy(d.input[pulseTaps-1:], frame[:])
	for i := range frame {
		window := d.input[i : i+pulseTaps]
		sample := complex(dsp.Dot(window, d.taps[0][:]), dsp.Dot(window, d.taps[1][:]))
		d.baseband[d.now%memory] = times(sample, d.unwind[d.now%int64(len(d.unwind))])
		switch {
		case d.match == 0 || d.now <= d.synced+peakWait:
			d.search()
		case d.now == d.synced+samplesIn(d.read+1):
			if d.readBit(); d.read == blockBits {
				packet, ok = d.finish()
			}
		}
		d.now++
	}
	return packet, ok
}

func (d *Decoder) search() {
	// Speech fails on the first bits, which spares it the rest.
	const firstBits, firstMatch = 12, 0.35
	var sum complex64
	var energy float32
	for i := range d.pattern {
		if i == firstBits && norm(sum) <= firstMatch*firstBits*energy {
			return
		}
		sample := d.baseband[(d.now-d.pattern[i].age)&(memory-1)]
		sum += times(sample, d.pattern[i].turn)
		energy += norm(sample)
	}
	if match := norm(sum) / (patternBits * energy); match > max(minMatch, d.match) {
		d.match, d.synced, d.reference, d.read, d.coded = match, d.now, sum/patternBits, 0, block{}
		end := d.now - pulseTaps/2
		d.burst = Span{end - samplesIn(headBits) - margin, end + samplesIn(blockBits+1) + margin}
	}
}

func (d *Decoder) readBit() {
	sample := d.baseband[d.now%memory] * quarterTurns[(d.read+1)&3]
	if real(sample)*real(d.reference)+imag(sample)*imag(d.reference) > 0 {
		d.coded[d.read/8] |= 0x80 >> (d.read % 8)
	} else {
		sample = -sample
	}
	d.reference += (sample - d.reference) * tracking
	d.read++
}

func (d *Decoder) finish() (Packet, bool) {
	d.match = 0
	packet, ok := d.coded.decode()
	if ok && (packet.Opcode == opDouble || packet.Opcode == opDoubleToo) {
		d.burst.To += samplesIn(blockBits)
	}
	return packet, ok
}

func norm(z complex64) float32 { return real(z)*real(z) + imag(z)*imag(z) }

// times is a*b, which the compiler would work out in double precision.
func times(a, b complex64) complex64 {
	return complex(real(a)*real(b)-imag(a)*imag(b), real(a)*imag(b)+imag(a)*real(b))
}
