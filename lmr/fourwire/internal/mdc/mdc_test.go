package mdc

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/codec/resample"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
	"github.com/roipd/roipd/lmr/fourwire/internal/signaltest"
)

func TestVectors(t *testing.T) {
	for packet, want := range map[Packet]string{
		KeyUp(0x1234):        "8E 94 2A 2E 06 99 22 04 00 1C 18 A2 2C 88",
		Release(0x1234):      "88 81 08 08 02 9B 26 20 04 18 18 A4 24 A0",
		{0x00, 0x81, 0x0B17}: "0C 35 66 6D 20 3B 36 46 18 22 34 0E 00 72",
		Emergency(0x0B17):    "08 13 20 2E 22 3C 32 07 1E 20 34 08 0C 3A",
	} {
		coded := packet.encode()
		if got := fmt.Sprintf("% X", coded[:]); got != want {
			t.Errorf("%+v is %s, want %s", packet, got, want)
		}
		for n := range len(coded) - 1 {
			damaged := coded
			damaged[n] ^= 0xFF
			if got, ok := damaged.decode(); !ok || got != packet {
				t.Errorf("%+v with byte %d wrong decodes as %+v, %t", packet, n, got, ok)
			}
		}
	}
}

func TestLeaderIsOneTone(t *testing.T) {
	leader := Append(nil, KeyUp(1), 0.5)[20:340]
	if share := dsp.TonePower(leader, LeaderTone) / dsp.Power(leader); share < 0.99 {
		t.Errorf("%.2f of the leader is at %d Hz", share, LeaderTone)
	}
}

func hear(sound []float32) (packets []Packet, burst Span) {
	d := NewDecoder()
	for _, frame := range signaltest.Frames(sound) {
		if packet, ok := d.Hear(frame); ok {
			packets = append(packets, packet)
		}
	}
	return packets, d.Burst()
}

func TestBurstsDecodeInNoise(t *testing.T) {
	const level = -12
	for _, c := range []struct {
		name string
		snr  float64
		path func([]float32) []float32
	}{
		{"flat", 10, slices.Clone[[]float32]},
		{"flat", 4, slices.Clone[[]float32]},
		{"inverted", 10, func(s []float32) []float32 { dsp.Scale(s, -1); return s }},
		{"band-limited", 10, func(s []float32) []float32 {
			append(dsp.HighPass(300), dsp.LowPass(3000)...).Apply(s)
			return s
		}},
		{"de-emphasised", 10, func(s []float32) []float32 {
			for i := 1; i < len(s); i++ {
				s[i] += 0.79 * s[i-1]
			}
			return s
		}},
		{"1000 ppm off", 10, func(s []float32) []float32 {
			r, _ := resample.New(8000, 8008)
			return r.Append(nil, s)
		}},
	} {
		random, decoded := rand.New(rand.NewPCG(1, 2)), 0
		for seed := range uint64(100) {
			packet := KeyUp(uint16(random.Uint32()))
			sound := Append(make([]float32, 200+random.IntN(160)), packet, dsp.Amplitude(level))
			sound = c.path(append(sound, make([]float32, 200)...))
			if got, _ := hear(signaltest.AddHiss(sound, level-c.snr, seed)); slices.Equal(got, []Packet{packet}) {
				decoded++
			}
		}
		if t.Logf("%s, %g dB SNR: %d of 100", c.name, c.snr, decoded); decoded < 99 {
			t.Fail()
		}
	}
}

func TestSpanCoversTheBurst(t *testing.T) {
	const start = 1000
	for packet, length := range map[Packet]int64{KeyUp(7): int64(BurstSamples), {opDouble, 0x89, 7}: int64(BurstSamples) + 747} {
		_, span := hear(append(Append(make([]float32, start), packet, 0.3), make([]float32, 200)...))
		if early, late := start-span.From, span.To-start-length; min(early, late) < 0 || max(early, late) > 40 {
			t.Errorf("%+v: the span is %+v, want %d samples from %d", packet, span, length, start)
		}
	}
}

func TestNoBurstInOtherSounds(t *testing.T) {
	sound := slices.Concat(signaltest.AddHiss(signaltest.Silence(20*time.Second), -15, 1), signaltest.Silence(time.Second),
		signaltest.Babble(5*time.Second, -15), signaltest.Tone(time.Second, -10, 1800), signaltest.Tone(time.Second, -10, 1200))
	if packets, span := hear(sound); packets != nil || span != (Span{}) {
		t.Errorf("found %v at %+v", packets, span)
	}
}

// FuzzBlock wants any bits to be read without harm, and any packet to outlive one wrong bit.
func FuzzBlock(f *testing.F) {
	f.Add([]byte("fourteen bytes"), uint32(0x01801234), uint8(17))
	f.Fuzz(func(t *testing.T, noise []byte, fields uint32, wrong uint8) {
		var b block
		copy(b[:], noise)
		b.decode()
		sent := Packet{uint8(fields >> 24), uint8(fields >> 16), uint16(fields)}
		b = sent.encode()
		b[wrong%blockBits/8] ^= 1 << (wrong % 8)
		if heard, ok := b.decode(); !ok || heard != sent {
			t.Errorf("%+v came out as %+v, %t", sent, heard, ok)
		}
	})
}
