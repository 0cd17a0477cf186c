// Package signaltest makes the sounds, and the device trees, that the tests of a port need.
package signaltest

import (
	"bytes"
	"encoding/binary"
	"iter"
	"math"
	"math/rand/v2"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
)

// Silence lasts d.
func Silence(d time.Duration) []float32 { return make([]float32, dsp.Samples(d)) }

// Tone is the sum of sine waves, each of the level.
func Tone(d time.Duration, level float64, frequencies ...float64) []float32 {
	sound, amplitude := Silence(d), dsp.Amplitude(level)
	for _, hz := range frequencies {
		for i := range sound {
			sound[i] += float32(amplitude * math.Sin(dsp.Radians(hz)*float64(i)))
		}
	}
	return sound
}

// AddHiss mixes in white noise of the level, and returns the sound.
func AddHiss(sound []float32, level float64, seed uint64) []float32 {
	random, deviation := rand.New(rand.NewPCG(seed, 1)), dsp.Amplitude(level)/math.Sqrt2
	for i := range sound {
		sound[i] += float32(deviation * random.NormFloat64())
	}
	return sound
}

// Mix adds more to the start of sound, and returns sound.
func Mix(sound, more []float32) []float32 {
	for i := range min(len(sound), len(more)) {
		sound[i] += more[i]
	}
	return sound
}

// Babble is like speech: harmonics from 400 Hz up of a pitch that glides, in syllables.
func Babble(d time.Duration, level float64) []float32 {
	sound, phase := Silence(d), 0.0
	for i := range sound {
		t := float64(i) / codec.SampleRate
		phase += dsp.Radians(140 + 25*math.Sin(2*math.Pi*1.7*t))
		var sum float64
		for harmonic := 3.0; harmonic < 12; harmonic++ {
			sum += math.Sin(harmonic*(phase+harmonic)) / harmonic
		}
		sound[i] = float32(sum * (0.6 + 0.4*math.Cos(2*math.Pi*4*t)))
	}
	dsp.Scale(sound, float32(dsp.Amplitude(level-dsp.Level(sound))))
	return sound
}

// Dial is the DTMF of the digits, with gaps as long as the tones.
func Dial(digits string, each time.Duration, level float64) (sound []float32) {
	rows, columns := [...]float64{697, 770, 852, 941}, [...]float64{1209, 1336, 1477, 1633}
	for _, digit := range digits {
		key := bytes.IndexRune([]byte("123A456B789C*0#D"), digit)
		sound = append(append(sound, Tone(each, level, rows[key/4], columns[key%4])...), Silence(each)...)
	}
	return sound
}

// Frames yields copies of the sound's frames, the last one filled with silence.
func Frames(sound []float32) iter.Seq2[int, *dsp.Frame] {
	return func(yield func(int, *dsp.Frame) bool) {
		for n := 0; n*codec.FrameSamples < len(sound); n++ {
			var frame dsp.Frame
			if copy(frame[:], sound[n*codec.FrameSamples:]); !yield(n, &frame) {
				return
			}
		}
	}
}

// Encode returns the sound as 16-bit samples.
func Encode(sound []float32, order binary.AppendByteOrder) (data []byte) {
	for _, s := range sound {
		data = order.AppendUint16(data, uint16(dsp.ToPCM(s)))
	}
	return data
}

// Decode undoes Encode.
func Decode(data []byte, order binary.ByteOrder) []float32 {
	sound := make([]float32, len(data)/2)
	for i := range sound {
		sound[i] = dsp.FromPCM(int16(order.Uint16(data[2*i:])))
	}
	return sound
}

// Recording reads a file of Debian's codec2-examples, such as raw/hts.raw, at 8 kHz.
func Recording(t testing.TB, name string) []float32 {
	t.Helper()
	arguments := []string{"-R", "/usr/share/codec2/" + name, "-t", "s16", "-r", "8000", "-L", "-"}
	if strings.HasSuffix(name, ".raw") {
		arguments = append([]string{"-t", "s16", "-r", "8000", "-c", "1", "-L"}, arguments...)
	}
	data, err := exec.Command("sox", arguments...).Output()
	if err != nil {
		t.Fatalf("%s: %v; install sox and codec2-examples", name, err)
	}
	return Decode(data, binary.LittleEndian)
}

// Multimon returns what multimon-ng makes of the sound. It takes 22050 Hz, which sox converts to.
func Multimon(t testing.TB, sound []float32, arguments ...string) string {
	t.Helper()
	data := Encode(sound, binary.LittleEndian)
	for _, command := range []*exec.Cmd{
		exec.Command("sox", "-R", "-t", "s16", "-r", "8000", "-c", "1", "-", "-t", "s16", "-r", "22050", "-"),
		exec.Command("multimon-ng", append(arguments, "-q", "-t", "raw", "-")...),
	} {
		command.Stdin = bytes.NewReader(data)
		var err error
		if data, err = command.Output(); err != nil {
			t.Fatalf("%v: %v", command, err)
		}
	}
	return string(data)
}
