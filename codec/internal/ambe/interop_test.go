//go:build interop

package ambe

import (
	"encoding/hex"
	"fmt"
	"math"
	"testing"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/mbe"
	"github.com/roipd/roipd/codec/internal/voicetest"
)

func TestInteropParameters(t *testing.T) {
	voicetest.CheckReader(t, codec.AMBE, func() mbe.Reader { return new(Reader) }, func(frame []byte) []int {
		data, _, _ := unpack(frame)
		f := data.fields()
		if again := pack(nil, f.payload()); string(again) != string(frame) {
			t.Errorf("%x is packed again as %x", frame, again)
		}
		return f[:]
	})
}

func TestInteropChannelCases(t *testing.T) {
	type channelCase struct {
		Frame, Kind, Data string
		E0, E1            int
		Hz                []float64
	}
	kinds := map[string]mbe.Kind{"voice": mbe.KindSpeech, "silence": mbe.KindSpeech, "tone": mbe.KindTone, "lost": mbe.KindMute}
	for _, want := range voicetest.VectorJSON[channelCase](t, "half_channel_cases.json") {
		frame, err := hex.DecodeString(want.Frame)
		if err != nil {
			t.Fatal(err)
		}
		data, e0, e1 := unpack(frame)
		if e0 != want.E0 || want.Data != "" && (e1 != want.E1 || fmt.Sprintf("%049b", data) != want.Data) {
			t.Errorf("%+v: got %049b with %d and %d errors", want, data, e0, e1)
		}
		got := new(Reader).Read(frame)
		if got.Kind != kinds[want.Kind] {
			t.Errorf("%+v: got kind %d", want, got.Kind)
		}
		for i, hz := range want.Hz {
			if math.Abs(got.Tone.Omega[i]/mbe.RadiansPerHz-hz) > 0.01 {
				t.Errorf("%+v: got %+v", want, got.Tone)
			}
		}
	}
}
