package ambe

import (
	"math"

	"github.com/roipd/roipd/codec/internal/mbe"
)

// The payload of a tone frame:
//
//	0-5       ones
//	6-11, 44  level
//	12-43     the tone's number, four times
//	45-48     zeros
const (
	toneMark        = 0x3F
	firstSingleTone = 5
	lastSingleTone  = 122
	firstDualTone   = 128
	silentTone      = 255

	singleToneStep  = 31.25 * mbe.RadiansPerHz
	loudestLevel    = 127
	decadesPerLevel = 0.03555
	loudestPeak     = 32768
)

func (p payload) isTone() bool { return p.take(0, 6) == toneMark }

// tone decodes a tone frame. It fails for one that is damaged or names no tone.
func (p payload) tone() (mbe.Tone, bool) {
	if p.take(45, 4) != 0 && p.take(20, 4) != p.take(12, 4) {
		return mbe.Tone{}, false
	}
	level := p.take(6, 6)<<1 | p.take(44, 1)
	tone := mbe.Tone{Peak: loudestPeak * math.Pow(10, decadesPerLevel*float64(level-loudestLevel))}
	switch number := p.take(12, 8); {
	case number >= firstSingleTone && number <= lastSingleTone:
		tone.Omega[0] = float64(number) * singleToneStep
	case number >= firstDualTone && number < firstDualTone+len(dualTones):
		hz := dualTones[number-firstDualTone]
		tone.Omega = [2]float64{hz[0] * mbe.RadiansPerHz, hz[1] * mbe.RadiansPerHz}
	default:
		return mbe.Tone{}, number == silentTone
	}
	return tone, true
}

// tonePayload encodes a tone, if the format has one close enough.
func tonePayload(tone *mbe.Tone) (payload, bool) {
	number, ok := toneNumber(tone)
	if !ok {
		return 0, false
	}
	level := int(max(0, min(loudestLevel, loudestLevel+0.5+math.Log10(tone.Peak/loudestPeak)/decadesPerLevel)))
	var p payload
	p.put(0, 6, toneMark)
	p.put(6, 6, level>>1)
	p.put(44, 1, level)
	for repeat := range 4 {
		p.put(12+8*repeat, 8, number)
	}
	return p, true
}

func toneNumber(tone *mbe.Tone) (int, bool) {
	const (
		singleTolerance = 0.0075 // the speech model comes at least this close to any frequency
		dualTolerance   = 0.015  // what DTMF receivers must accept
	)
	within := func(omega, want, tolerance float64) bool { return math.Abs(omega-want) <= tolerance*want }
	if tone.Peak == 0 {
		return silentTone, true
	}
	if tone.Omega[1] == 0 {
		number := max(firstSingleTone, min(lastSingleTone, int(tone.Omega[0]/singleToneStep+0.5)))
		return number, within(tone.Omega[0], float64(number)*singleToneStep, singleTolerance)
	}
	for i, hz := range &dualTones {
		if within(tone.Omega[0], hz[0]*mbe.RadiansPerHz, dualTolerance) &&
			within(tone.Omega[1], hz[1]*mbe.RadiansPerHz, dualTolerance) {
			return firstDualTone + i, true
		}
	}
	return 0, false
}
