package ambe

import (
	"math"

	"github.com/roipd/roipd/codec/internal/fec"
	"github.com/roipd/roipd/codec/internal/mbe"
)

// mutingErrorRate is the share of wrong bits at which silence is better than what can be decoded.
const mutingErrorRate = 0.096

// Reader is the mbe.Reader of half-rate frames. The zero value is the start of a call.
type Reader struct {
	predictor predictor
	frame     mbe.Concealer
}

// Read corrects and decodes a frame of 9 bytes.
func (r *Reader) Read(frame []byte) *mbe.Frame {
	data, firstErrors, secondErrors := unpack(frame)
	r.frame.Errors = firstErrors + secondErrors
	// The constant term keeps the rate from decaying into denormal numbers, which are slow.
	r.frame.ErrorRate = 0.95*r.frame.ErrorRate + 0.001064*float64(r.frame.Errors) + 1e-12
	var out *mbe.Frame
	if fec.IsLost(firstErrors, secondErrors) {
		out = r.frame.Lost()
	} else {
		out = r.decode(data)
	}
	if r.frame.ErrorRate > mutingErrorRate {
		out.Kind = mbe.KindMute
	}
	return out
}

func (r *Reader) decode(data payload) *mbe.Frame {
	switch f := data.fields(); {
	case data.isTone():
		if tone, ok := data.tone(); ok {
			r.frame.Tone = tone
			return r.frame.Good(mbe.KindTone)
		}
	case f[pitchField] < len(pitches):
		r.decodeSpeech(&f)
		return r.frame.Good(mbe.KindSpeech)
	case f.isSilence():
		r.decodeSilence(&f)
		return r.frame.Good(mbe.KindSpeech)
	}
	return r.frame.Lost()
}

func (r *Reader) decodeSpeech(f *fields) {
	s := &r.frame.Speech
	s.Pitch, s.Voiced = pitches[f[pitchField]], 0
	pattern := mbe.Voicing(voicingPatterns[f[voicingField]])
	for i := range s.Count {
		s.Voiced |= pattern >> uint(voicingBand(f[pitchField], i)) & 1 << uint(i)
	}
	r.predictor.advance(s.Log[:s.Count], f)
}

// decodeSilence leaves the predictor alone, and plays the noise 14 dB down so that the filler between words stays
// inaudible after loud speech. The vendor's chip is reported to do both.
func (r *Reader) decodeSilence(f *fields) {
	s := &r.frame.Speech
	s.Pitch, s.Voiced = mbe.Pitch{Omega: 2 * math.Pi / 32, Count: 14}, 0
	r.predictor.decode(s.Log[:s.Count], f)
	for i := range s.Count {
		s.Log[i] += mbe.Log2(0.2046)
	}
}
