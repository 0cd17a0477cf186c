package audit

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestRotationKeepsTheNewestRecordsInOrder(t *testing.T) {
	log := &Log{path: filepath.Join(t.TempDir(), "new", "audit.jsonl"), maxSize: 400}
	const records = 24
	for i := range records {
		if err := log.Append(Record{Action: Revoke, Reason: fmt.Sprint("line\n", i)}); err != nil {
			t.Fatal(err)
		}
	}
	paths, _ := filepath.Glob(log.path + "*")
	if len(paths) != maxOld+1 {
		t.Fatalf("files: %q", paths)
	}
	next := records
	for _, path := range paths {
		text := read(t, path)
		for _, line := range slices.Backward(slices.Collect(strings.Lines(text))) {
			var r Record
			if next--; json.Unmarshal([]byte(line), &r) != nil || r.Version != 1 || r.Reason != fmt.Sprint("line\n", next) || len(text) > 400 {
				t.Fatalf("%s, of %d bytes, has %q for record %d", path, len(text), line, next)
			}
		}
	}
}

func TestHalfALineSpoilsNoOther(t *testing.T) {
	path := filepath.Join(t.TempDir(), "audit.jsonl")
	if err := os.WriteFile(path, []byte(`{"vers`), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := New(path).Append(Record{Action: Patch}); err != nil || !json.Valid([]byte(strings.Split(read(t, path), "\n")[1])) {
		t.Errorf("%v: %q", err, read(t, path))
	}
	if New(filepath.Join(path, "inside a file")).Append(Record{}) == nil {
		t.Error("a failure to write was not reported")
	}
}
