//go:build interop

package voicetest

import (
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/mbe"
)

// Speakers names the reference recordings that have an original.
var Speakers = []string{"hts1a", "hts2a", "forig", "morig", "big_dog"}

// Shared returns the path of a file in the reference folder beside the module, and skips if there is no such folder.
func Shared(t testing.TB, name string) string {
	_, file, _, _ := runtime.Caller(0)
	folder := filepath.Join(filepath.Dir(file), "../../../../shared")
	if _, err := os.Stat(folder); err != nil {
		t.Skipf("no reference folder: %v", err)
	}
	return filepath.Join(folder, name)
}

// Vector returns the contents of a vocoder test vector.
func Vector(t testing.TB, name string) []byte {
	data, err := os.ReadFile(Shared(t, "vocoder/vectors/"+name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// VectorJSON parses a vocoder test vector that is a list, and fails if that is empty.
func VectorJSON[T any](t testing.TB, name string) (list []T) {
	if err := json.Unmarshal(Vector(t, name), &list); err != nil || len(list) == 0 {
		t.Fatalf("%s has %d entries: %v", name, len(list), err)
	}
	return list
}

// Parameters is what a frame must decode to.
type Parameters struct {
	Fields   []int     `json:"b"`
	Omega    float64   `json:"w0"`
	Count    int       `json:"L"`
	Voiced   string    `json:"voiced"`
	Log      []float64 `json:"log2_mag"`
	Enhanced []float64 `json:"enhanced_mag"`
}

// CheckReader compares a reader, and the function that gives a frame's fields, with all the vectors of a format.
func CheckReader(t *testing.T, format codec.Format, open func() mbe.Reader, fields func(frame []byte) []int) {
	for _, name := range slices.Concat(Speakers, []string{"announce"}) {
		name += "." + format.String()
		frames, reader := Vector(t, name), open()
		for n, want := range VectorJSON[Parameters](t, name+".json") {
			frame := frames[n*format.FrameSize():][:format.FrameSize()]
			if got := fields(frame); !slices.Equal(got, want.Fields) {
				t.Fatalf("%s, frame %d: fields %v, want %v", name, n, got, want.Fields)
			}
			if got := reader.Read(frame); got.Kind != mbe.KindSpeech || !want.match(&got.Speech, format) {
				t.Fatalf("%s, frame %d:\n got %+v\nwant %+v", name, n, got, want)
			}
		}
	}
}

func (p *Parameters) match(s *mbe.Speech, format codec.Format) bool {
	if s.Count != p.Count || math.Abs(s.Omega-p.Omega) > 1e-6 {
		return false
	}
	enhanced := s.Enhanced()
	for i, log := range s.Log[:s.Count] {
		if format == codec.IMBE && !s.Voiced.Has(i) {
			log += math.Log2(mbe.NoiseScale(s.Omega))
		}
		if s.Voiced.Has(i) != (p.Voiced[i] == '1') || math.Abs(log-p.Log[i]) > 2e-4 ||
			p.Enhanced != nil && math.Abs(float64(enhanced[i])/p.Enhanced[i]-1) > 0.003 {
			return false
		}
	}
	return true
}
