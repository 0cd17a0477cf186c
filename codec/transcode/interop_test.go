//go:build interop && !noambe

package transcode

import (
	"encoding/binary"
	"encoding/json"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/voicetest"
)

func littleEndian(data []byte) (signal []float64) {
	for ; len(data) >= 2; data = data[2:] {
		signal = append(signal, float64(int16(binary.LittleEndian.Uint16(data))))
	}
	return signal
}

func original(tb testing.TB, speaker string) []float64 {
	const wavHeader = 44
	return littleEndian(voicetest.Vector(tb, speaker+".wav")[wavHeader:])
}

// scoreScript scores pairs of files in one process, since the tool takes longer to start than to score.
const scoreScript = `import json, runpy, sys
compare = runpy.run_path(sys.argv[1])["compare_files"]
print(json.dumps([compare(a, b) for a, b in zip(sys.argv[2::2], sys.argv[3::2])]))`

// score returns the mean STOI and level error of pairs of an original and a copy.
func score(t *testing.T, signals [][]float64) (stoi, level float64) {
	args := []string{"-c", scoreScript, voicetest.Shared(t, "tools/stoi")}
	for _, signal := range signals {
		var raw []byte
		for _, s := range signal {
			raw = binary.LittleEndian.AppendUint16(raw, uint16(int16(s)))
		}
		args = append(args, filepath.Join(t.TempDir(), "speech.raw"))
		if err := os.WriteFile(args[len(args)-1], raw, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	command := exec.CommandContext(t.Context(), "/usr/bin/python3", args...)
	command.Stderr = t.Output()
	out, err := command.Output()
	var scores []struct {
		STOI  float64
		Level float64 `json:"level_db"`
	}
	if err != nil || json.Unmarshal(out, &scores) != nil {
		t.Fatalf("scoring gave %q: %v", out, err)
	}
	for _, s := range scores {
		stoi, level = stoi+s.STOI/float64(len(scores)), level+s.Level/float64(len(scores))
	}
	return stoi, level
}

// route is the formats that speech goes through, and the least that must come out.
type route struct {
	through     []codec.Format
	stoi, level float64
}

func checkRoutes(t *testing.T, speakers []string, source func(string, codec.Format) ([]float64, stream), routes []route) {
	for _, r := range routes {
		var signals [][]float64
		for _, speaker := range speakers {
			reference, s := source(speaker, r.through[0])
			for _, format := range r.through {
				s = s.to(format, 0)
			}
			signals = append(signals, reference, s.play())
		}
		stoi, level := score(t, signals)
		t.Logf("%v: STOI %.3f, level %+.2f dB", r.through, stoi, level)
		if stoi < r.stoi || math.Abs(level) > r.level {
			t.Errorf("%v: want STOI %.3f and a level within %.1f dB", r.through, r.stoi, r.level)
		}
	}
}

var (
	viaDMR, viaP25, viaOpus = []codec.Format{codec.AMBE}, []codec.Format{codec.IMBE}, []codec.Format{codec.Opus}
	dmrToP25, p25ToDMR      = slices.Concat(viaDMR, viaP25), slices.Concat(viaP25, viaDMR)
)

func TestInteropQualityOfOurEncoders(t *testing.T) {
	checkRoutes(t, voicetest.Speakers, func(speaker string, _ codec.Format) ([]float64, stream) {
		return original(t, speaker), record(t, original(t, speaker))
	}, []route{{viaDMR, 0.90, 1}, {viaP25, 0.915, 1}, {dmrToP25, 0.885, 1.5}, {p25ToDMR, 0.885, 1.5}, {viaOpus, 0.98, 1}})
}

func TestInteropQualityOfForeignFrames(t *testing.T) {
	checkRoutes(t, voicetest.Speakers, func(speaker string, format codec.Format) ([]float64, stream) {
		frames := slices.Chunk(voicetest.Vector(t, speaker+"."+format.String()), format.FrameSize())
		return original(t, speaker), stream{t, format, slices.Collect(frames)}
	}, []route{{viaDMR, 0.895, 1}, {viaP25, 0.90, 1.5}, {dmrToP25, 0.885, 1.5}, {p25ToDMR, 0.885, 1.5}})
}

func TestInteropBuildTagLeavesTheVocoderOut(t *testing.T) {
	for tags, want := range map[string]bool{"": true, "noambe": false} {
		out, err := exec.CommandContext(t.Context(), "go", "list", "-tags="+tags, "-deps", ".").Output()
		if got := strings.Contains(string(out), "codec/internal/ambe"); err != nil || got != want {
			t.Errorf("tags %q: linked %v, %v", tags, got, err)
		}
	}
}

func BenchmarkSpeech(b *testing.B) {
	var signal []float64
	for _, speaker := range voicetest.Speakers {
		signal = append(signal, original(b, speaker)...)
	}
	benchmarkPairs(b, signal)
}
