package audit

import (
	"encoding/json"
	"errors"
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

func add(log *Log, record Record) error {
	log.Add(record)
	return log.Flush()
}

func TestRotationKeepsTheNewestRecordsInOrder(t *testing.T) {
	log := &Log{path: filepath.Join(t.TempDir(), "new", "audit.jsonl"), maxSize: 400}
	const records = 24
	for i := range records {
		if err := add(log, Record{Action: Revoke, Reason: fmt.Sprint("line\n", i)}); err != nil {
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
	if err := add(New(path), Record{Action: Patch}); err != nil || !json.Valid([]byte(strings.Split(read(t, path), "\n")[1])) {
		t.Errorf("%v: %q", err, read(t, path))
	}
	if add(New(filepath.Join(path, "inside a file")), Record{}) == nil {
		t.Error("a failure to write was not reported")
	}
}

func TestRecordsWaitForADiskThatRefusesThem(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "north")
	if err := os.Symlink("nowhere", folder); err != nil {
		t.Fatal(err)
	}
	log, all := New(filepath.Join(folder, "audit.jsonl")), func(*Record) bool { return true }
	if !log.Add(make([]Record, maxWaiting-1)...) || log.Add(Record{Action: Patch}, Record{}, Record{}) || log.Flush() == nil {
		t.Fatal("the limit or the failure was not reported")
	}
	if newest, err := log.Newest(1, "", all); err != nil || newest[0].Action != Patch {
		t.Errorf("the newest that waits is %+v, %v", newest, err)
	}
	if err := errors.Join(os.Remove(folder), log.Flush()); err != nil {
		t.Fatal(err)
	}
	written, err := New(log.path).Newest(2*maxWaiting, "", all)
	if err != nil || len(written) != maxWaiting+1 || !strings.HasPrefix(written[0].Reason, "2 acts were not recorded") || written[1].Action != Patch {
		t.Errorf("%d records, of which the newest are %+v, %v", len(written), written[:2], err)
	}
}
