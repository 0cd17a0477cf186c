package ambe

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/mbe"
	"github.com/roipd/roipd/codec/internal/voicetest"
)

// The layout of a frame on air.
const (
	frameSize    = 9
	golayBits    = 23
	rowBits      = 18
	unrepairable = 4
)

var (
	speechFields = fields{60, 3, 20, 301, 77, 19, 9, 5, 6}
	speechFrame  = pack(nil, speechFields.payload())
	erasure      = codec.Conceal(nil, codec.AMBE, speechFrame, 0)
)

// damage returns a frame with wrong bits in its two protected words.
func damage(frame []byte, random *rand.Rand, first, second int) []byte {
	frame = slices.Clone(frame)
	flip := func(s int) {
		position := 4*(s%rowBits) + s/rowBits
		frame[position/8] ^= 0x80 >> (position % 8)
	}
	for _, s := range random.Perm(golayBits + 1)[:first] {
		flip(s)
	}
	for _, s := range random.Perm(golayBits)[:second] {
		flip(golayBits + 1 + s)
	}
	return frame
}

func TestErrorCorrection(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		want, first, second := payload(random.Uint64N(1<<payloadBits)), random.IntN(5), random.IntN(4)
		got, e0, e1 := unpack(damage(pack(nil, want), random, first, second))
		if e0 != first || first < unrepairable && (got != want || e1 != second) {
			t.Fatalf("%x with %d and %d errors gave %x with %d and %d", want, first, second, got, e0, e1)
		}
	}
}

func TestFillerIsACleanSilenceFrame(t *testing.T) {
	data, e0, e1 := unpack(codec.AMBE.Silence())
	if f := data.fields(); !f.isSilence() || e0+e1 != 0 || !bytes.Equal(pack(nil, f.payload()), codec.AMBE.Silence()) {
		t.Errorf("fields %v, errors %d and %d", f, e0, e1)
	}
}

func TestHardwareBitOrder(t *testing.T) {
	var p payload
	p.put(43, 1, 1)
	p.put(40, 1, 1)
	if got, want := p.fields(), (fields{3: 1, 4: 4}); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestLossRepeatsThriceThenMutes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var r Reader
	good := r.Read(speechFrame).Speech
	for n, lost := range [][]byte{erasure, damage(speechFrame, random, 4, 0), damage(speechFrame, random, 3, 3)} {
		if got := r.Read(lost); got.Kind != mbe.KindSpeech || got.Speech != good {
			t.Errorf("lost frame %d is not a repeat", n)
		}
	}
	if r.Read(erasure).Kind != mbe.KindMute || r.Read(speechFrame).Kind != mbe.KindSpeech {
		t.Error("did not mute and recover")
	}
}

func TestOnlySpeechMovesThePredictor(t *testing.T) {
	tone, _ := tonePayload(&mbe.Tone{Omega: [2]float64{1000 * mbe.RadiansPerHz}, Peak: 1000})
	var r Reader
	r.Read(speechFrame)
	before := r.predictor
	for _, frame := range [][]byte{erasure, codec.AMBE.Silence(), pack(nil, tone)} {
		if r.Read(frame); r.predictor != before {
			t.Errorf("%x moved it", frame)
		}
	}
}

func TestHighErrorRateMutesUntilItFalls(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var r Reader
	var kinds []mbe.Kind
	for range 100 {
		kinds = append(kinds, r.Read(damage(speechFrame, random, 2, 3)).Kind)
	}
	for range 10 {
		kinds = append(kinds, r.Read(speechFrame).Kind)
	}
	if kinds = slices.Compact(kinds); !slices.Equal(kinds, []mbe.Kind{mbe.KindSpeech, mbe.KindMute, mbe.KindSpeech}) {
		t.Errorf("went through %v", kinds)
	}
}

func TestEveryToneIsWrittenAsItWasRead(t *testing.T) {
	valid := 0
	for number := range 256 {
		var p payload
		p.put(0, 12, toneMark<<6|50)
		p.put(12, 32, number*0x01010101)
		frame := pack(nil, p)
		if got := new(Reader).Read(frame); got.Kind == mbe.KindTone && number != silentTone {
			valid++
			if again := new(Writer).Write(nil, got); !bytes.Equal(again, frame) || math.Abs(got.Tone.Peak-3594) > 1 {
				t.Errorf("tone %d, of peak %v, is written as %x", number, got.Tone.Peak, again)
			}
		}
	}
	if want := lastSingleTone - firstSingleTone + 1 + len(dualTones); valid != want {
		t.Errorf("%d tones, want %d", valid, want)
	}
}

func TestEveryPitch(t *testing.T) {
	voicetest.CheckEveryPitch(t, pitches[:], func() (mbe.Reader, mbe.Writer) { return new(Reader), new(Writer) }, 0.3)
}

func FuzzFrames(f *testing.F) {
	loudest := fields{119, 0, 31, 2}
	f.Add(slices.Concat(speechFrame, erasure, codec.AMBE.Silence(), bytes.Repeat(pack(nil, loudest.payload()), 20)))
	f.Fuzz(func(t *testing.T, data []byte) {
		voicetest.Survive(t, codec.AMBE, new(Reader), new(Writer), data)
		// Few random frames pass the error correction, so take the bytes as data bits too.
		var clean []byte
		var p payload
		for i, b := range data {
			if p = (p<<8 | payload(b)) & (1<<payloadBits - 1); i%7 == 6 {
				clean = pack(clean, p)
			}
		}
		voicetest.Survive(t, codec.AMBE, new(Reader), new(Writer), clean)
	})
}
