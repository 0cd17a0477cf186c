package transcode

import (
	"math"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/mbe"
	"github.com/roipd/roipd/codec/internal/pcm"
	"github.com/roipd/roipd/codec/internal/stretch"
)

// Shorten returns a shortener for one call, or nil for a format that this build cannot decode.
func (Software) Shorten(format codec.Format) codec.Shortener {
	if !isKnown(format) || format == codec.AMBE && !hasAMBE {
		return nil
	}
	out := make([]byte, 0, codec.MaxFrameSize)
	if isVocoder(format) {
		return &modelShortener{format: format, reader: newReader(format), writer: newWriter(format), out: out, sinceDrop: settling}
	}
	decoder, err := newDecoder(format)
	if err != nil {
		return nil
	}
	encoder, _, err := newEncoder(format)
	if err != nil {
		return nil
	}
	return &audioShortener{format: format, decoder: decoder, encoder: encoder, out: out}
}

// audioShortener splices samples.
type audioShortener struct {
	stretch.Splicer
	format  codec.Format
	decoder decoder
	encoder encoder
	audio   pcm.Frame
	samples codec.Samples
	out     []byte
}

func (s *audioShortener) Put(frame []byte) {
	s.decoder.decode(&s.audio, wholeOrSilent(s.format, frame))
	s.audio.Store(&s.samples)
	s.Splicer.Put(&s.samples)
}

func (s *audioShortener) Get() ([]byte, bool) {
	if !s.Splicer.Get(&s.samples) {
		return nil, false
	}
	s.audio.Load(&s.samples)
	s.out = s.encoder.encode(s.out[:0], &s.audio)
	return s.out, true
}

// Idle waits, in Opus, for a pause in which to go back to the other encoder's frames.
func (s *audioShortener) Idle() bool {
	return !s.Active() && s.Held() == 0 && (s.format.IsWaveform() || s.InPause())
}

const (
	// A vocoder predicts each frame from the last, and forgets a wrong one within settling frames.
	settling = 6
	// minKept frames of speech stay between two that are dropped.
	minKept = 3
	// A frame of speech is dropped where it is within these of the one before, in dB and as a ratio of pitch,
	// or anywhere once patientCredit samples are owed.
	steadyLevel   = 3
	steadyPitch   = 0.06
	patientCredit = 3 * codec.FrameSamples / 2
)

// modelShortener leaves out vocoder frames: those of pauses, and then those that are most like their neighbour.
// The frames after a gap are quantised again, since they were predicted from one that the radio never gets; all
// others pass bit for bit.
type modelShortener struct {
	stretch.Budget
	format codec.Format
	reader mbe.Reader
	writer mbe.Writer
	frame  mbe.Frame

	seen, sinceDrop int
	level, omega    float64 // of the last frame
	out             []byte
	waiting         bool
}

func (s *modelShortener) Put(frame []byte) {
	frame = wholeOrSilent(s.format, frame)
	s.frame = *s.reader.Read(frame)
	level, omega := float64(sound(s.frame.Moments()).Level), s.frame.Speech.Omega
	isSteady := math.Abs(level-s.level) < steadyLevel && math.Abs(omega-s.omega) < steadyPitch*omega
	s.level, s.omega = level, omega
	s.Earn(codec.FrameSamples, level, 2*codec.FrameSamples)
	// The reader joined in mid-call, so what it makes of the first frames is wrong.
	if s.seen++; s.seen > settling && s.mayDrop(isSteady) {
		s.Spend(codec.FrameSamples)
		s.sinceDrop = 0
		return
	}
	s.out, s.waiting = s.writer.Write(s.out[:0], &s.frame), true
	if s.sinceDrop++; s.sinceDrop > settling {
		s.out = append(s.out[:0], frame...)
	}
}

func (s *modelShortener) mayDrop(isSteady bool) bool {
	if !s.Active() || s.Credit() < codec.FrameSamples {
		return false
	}
	return s.InPause() || s.sinceDrop >= minKept && (isSteady || s.Credit() >= patientCredit)
}

func (s *modelShortener) Get() ([]byte, bool) {
	waiting := s.waiting
	s.waiting = false
	return s.out, waiting
}

func (s *modelShortener) Flush() {}

func (s *modelShortener) Held() int {
	if s.waiting {
		return 1
	}
	return 0
}

func (s *modelShortener) Idle() bool { return !s.Active() && !s.waiting && s.sinceDrop >= settling }
