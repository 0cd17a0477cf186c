//go:build interop && !noambe

package main

import (
	"math"
	"path/filepath"
	"strings"
	"testing"
)

// scorePairs loads the scoring tool once, since it takes longer to start than to score.
const scorePairs = `import json, runpy, sys
compare = runpy.run_path(sys.argv[1])["compare_files"]
for pair in zip(sys.argv[2::2], sys.argv[3::2]): print(json.dumps(compare(*pair)))`

func TestInteropQualityOfEveryPairOfModes(t *testing.T) {
	t.Parallel()
	speakers := []string{"hts1a", "hts2a", "forig", "morig", "big_dog"}
	// A route that starts in a vocoder's format starts from the frames of another program's encoder.
	routes := []struct {
		through     string
		stoi, level float64
	}{
		{"wav wav", 0.9999, 0.01},
		{"wav ambe wav", 0.90, 1}, {"wav ambe ambe wav", 0.90, 1}, {"wav imbe wav", 0.915, 1}, {"wav imbe imbe wav", 0.915, 1},
		{"wav ambe imbe wav", 0.885, 1.5}, {"wav imbe ambe wav", 0.885, 1.5},
		{"ambe wav", 0.895, 1}, {"imbe wav", 0.90, 1.5}, {"ambe imbe wav", 0.885, 1.5}, {"imbe ambe wav", 0.885, 1.5},
	}
	args := []string{"-c", scorePairs, reference(t, "tools/stoi")}
	for _, route := range routes {
		for _, speaker := range speakers {
			stem, formats := reference(t, "vocoder/vectors/"+speaker), strings.Fields(route.through)
			path := stem + "." + formats[0]
			for _, format := range formats[1:] {
				next := filepath.Join(t.TempDir(), "speech."+format)
				roipd(t, "convert", path, next)
				path = next
			}
			args = append(args, stem+".wav", path)
		}
	}
	scores := jsonLines[map[string]float64](t, launch{program: "/usr/bin/python3"}.start(t, args...).succeed())
	for i, route := range routes {
		var stoi, level, worst float64
		for _, score := range scores[i*len(speakers):][:len(speakers)] {
			stoi, level = stoi+score["stoi"]/float64(len(speakers)), level+score["level_db"]/float64(len(speakers))
			worst = max(worst, math.Abs(score["level_db"]))
		}
		t.Logf("%-18s STOI %.3f, level %+.2f dB, off by at most %.2f dB", route.through, stoi, level, worst)
		if stoi < route.stoi || math.Abs(level) > route.level {
			t.Errorf("%s: want STOI %.3f and a level within %.1f dB", route.through, route.stoi, route.level)
		}
	}
}
