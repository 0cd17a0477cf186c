package bridge_test

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"testing"
)

var (
	digestFile    = flag.String("scenarios.file", "testdata/scenarios.txt", "the digests of the scenarios' traces, one line for each seed")
	seedsToWrite  = flag.Int("scenarios.write", 0, "write the digests of this many seeds, and compare nothing")
	seedToDisplay = flag.Int("scenarios.trace", -1, "print the trace of this seed")
)

// TestScenarios runs seeded random scenarios through the exported API, and compares all that comes out with digests
// made by an earlier commit. To see what a change did, compare the output of -scenarios.trace before and after it.
// If the change is meant, make new digests with -scenarios.write.
func TestScenarios(t *testing.T) {
	switch {
	case *seedToDisplay >= 0:
		runScenario(*seedToDisplay, os.Stdout)
	case *seedsToWrite > 0:
		var lines strings.Builder
		for seed := range *seedsToWrite {
			fmt.Fprintln(&lines, digestOf(seed))
		}
		if err := os.WriteFile(*digestFile, []byte(lines.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	case runtime.GOARCH != "amd64":
		t.Skip("the digests were made on amd64, and other processors round the mixer's sums differently")
	default:
		compareDigests(t)
	}
}

func compareDigests(t *testing.T) {
	text, err := os.ReadFile(*digestFile)
	if err != nil || len(text) == 0 {
		t.Fatalf("no digests in %s: %v", *digestFile, err)
	}
	var changed []int
	digests := strings.Fields(string(text))
	for seed, want := range digests {
		if digestOf(seed) != want {
			changed = append(changed, seed)
		}
	}
	if len(changed) > 0 {
		t.Errorf("%d of %d traces have changed, first those of the seeds %v", len(changed), len(digests), changed[:min(len(changed), 10)])
	}
}

func digestOf(seed int) string {
	hash := sha256.New()
	runScenario(seed, hash)
	return fmt.Sprintf("%x", hash.Sum(nil)[:8])
}

func runScenario(seed int, trace io.Writer) {
	s := newScenario(seed, trace)
	s.plan()
	s.run()
}
