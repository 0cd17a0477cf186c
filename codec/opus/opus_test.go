package opus

import (
	"errors"
	"math"
	"testing"
	"time"

	"github.com/thesyncim/gopus"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/voicetest"
)

func TestDuration(t *testing.T) {
	const ms = time.Millisecond
	for packet, want := range map[string]time.Duration{
		"\x00": 10 * ms, "\x18": 60 * ms, "\x19": 120 * ms, "\x60": 10 * ms, "\x7C": 20 * ms, "\x80": 5 * ms / 2,
		"\xFA": 40 * ms, "\xFB\x86": 120 * ms, "\x83\x30": 120 * ms,
		"": 0, "\xFB": 0, "\xFB\x00": 0, "\xFB\x07": 0,
	} {
		if got, err := Duration([]byte(packet)); got != want || (err != nil) != (want == 0) {
			t.Errorf("%x: got %v, %v, want %v", packet, got, err, want)
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// stereoTone encodes 360 ms of 1 kHz at 48 kHz, in packets of the given number of samples.
func stereoTone(application gopus.Application, bitrate, samples int) (packets [][]byte) {
	e := must(gopus.NewEncoder(gopus.EncoderConfig{SampleRate: 48000, Channels: 2, Application: application}))
	must(0, errors.Join(e.SetFrameSize(samples), e.SetBitrate(bitrate)))
	for start := 0; start < 17280; start += samples {
		audio := make([]float32, 2*samples)
		for i := range audio {
			audio[i] = float32(math.Sin(2*math.Pi*float64(start+i/2)/48) / 4)
		}
		packets = append(packets, must(e.EncodeFloat32(audio)))
	}
	return packets
}

func TestStereoPacketsOfEveryLength(t *testing.T) {
	for _, samples := range []int{120, 240, 480, 960, 1920, 2880, 5760} {
		d := must(NewDecoder())
		var signal []float64
		for _, packet := range stereoTone(gopus.ApplicationAudio, 96000, samples) {
			for _, s := range must(d.Decode(packet)) {
				signal = append(signal, float64(s))
			}
		}
		if _, peak := voicetest.Strongest(signal[800:], 1000); len(signal) != 2880 || math.Abs(voicetest.Decibels(peak, 8192)) > 1 {
			t.Errorf("packets of %d: %d samples with peak %.0f", samples, len(signal), peak)
		}
		if concealed := must(d.Decode(nil)); len(concealed) != codec.FrameSamples {
			t.Errorf("packets of %d: concealed %d samples", samples, len(concealed))
		}
	}
}

type faultyLibrary struct{ wasReset bool }

func (*faultyLibrary) DecodeInt16([]byte, []int16) (int, error) { panic("index out of range") }
func (l *faultyLibrary) Reset()                                 { l.wasReset = true }

func TestPanicInTheLibraryIsAnError(t *testing.T) {
	l := new(faultyLibrary)
	if _, err := (&Decoder{library: l}).Decode(codec.Opus.Silence()); !errors.Is(err, ErrMalformed) || !l.wasReset {
		t.Errorf("got %v, reset %v", err, l.wasReset)
	}
}

func FuzzDecoder(f *testing.F) {
	speech, music := stereoTone(gopus.ApplicationVoIP, 12000, 2880), stereoTone(gopus.ApplicationAudio, 64000, 480)
	f.Add(speech[0], music[1], []byte{})
	f.Add(codec.Opus.Silence(), []byte{}, []byte("\x7B\x83\x02\x02hybrid frames"))
	f.Fuzz(func(t *testing.T, a, b, c []byte) {
		d := must(NewDecoder())
		for _, packet := range [][]byte{a, b, c} {
			samples, err := d.Decode(packet)
			if want, _ := Duration(packet); err == nil && len(packet) > 0 && time.Duration(len(samples))*time.Second/codec.SampleRate != want {
				t.Fatalf("%x gave %d samples for %v", packet, len(samples), want)
			}
		}
		if _, err := d.Decode(speech[1]); err != nil {
			t.Fatalf("a good packet then gave %v", err)
		}
	})
}
