package store

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func wait(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestAFailedWriteIsTriedUntilItSucceeds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var tries, changes atomic.Int32
		var hasRoom atomic.Bool
		s := NewSaver(slog.New(slog.DiscardHandler), func() { changes.Add(1) })
		defer s.Close()
		job := s.Job("patches", 0, func() error {
			tries.Add(1)
			if !hasRoom.Load() {
				return errors.New("no room")
			}
			return nil
		})
		if job.Now() == nil {
			t.Fatal("the failure was not returned")
		}
		wait(5 * retryTime)
		if failures := s.Failures(); tries.Load() != 6 || len(failures) != 1 || failures[0].What != "patches" {
			t.Fatalf("%d tries, failures %v", tries.Load(), failures)
		}
		hasRoom.Store(true)
		wait(time.Hour)
		if tries.Load() != 7 || s.Failures() != nil || changes.Load() != 2 {
			t.Errorf("%d tries, %d changes, failures %v", tries.Load(), changes.Load(), s.Failures())
		}
	})
}

func TestWritesThatNobodyWaitsForAreSpacedAndTheLastIsMadeAtClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var writes atomic.Int32
		s := NewSaver(slog.New(slog.DiscardHandler), func() {})
		job := s.Job("units", time.Second, func() error { writes.Add(1); return nil })
		for range 25 {
			job.Soon()
			wait(99 * time.Millisecond)
		}
		if writes.Load() != 3 {
			t.Errorf("%d writes in 2.5 s", writes.Load())
		}
		s.Close()
		if writes.Load() != 4 {
			t.Errorf("%d writes after Close", writes.Load())
		}
	})
}

func TestAFileThatCannotBeReadIsNotOverwritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		folder := t.TempDir()
		path, away := filepath.Join(folder, "drained.json"), filepath.Join(folder, "away")
		must(t, Save(away, []string{"old"}))
		must(t, os.Symlink(path, path)) // not even root can read that, and anybody could replace it
		var mu sync.Mutex
		modules := []string{"new"}
		s := NewSaver(slog.New(slog.DiscardHandler), func() {})
		defer s.Close()
		file := NewFile(s, State[[]string]{
			Path:    path,
			Restore: func(saved []string) { mu.Lock(); defer mu.Unlock(); modules = append(saved, modules...) },
			Current: func() []string { mu.Lock(); defer mu.Unlock(); return modules },
		})
		file.Open()
		if file.Now() == nil || len(s.Failures()) != 1 {
			t.Fatal("it was overwritten")
		}
		must(t, os.Rename(away, path))
		wait(retryTime)
		if saved, err := Load[[]string](path); !slices.Equal(saved, []string{"old", "new"}) {
			t.Errorf("the file has %v, %v", saved, err)
		}
	})
}

func TestOnlyLeftoversAreRemoved(t *testing.T) {
	folder := t.TempDir()
	kept := []string{".other.yaml.1234567890", ".site.yaml.1", ".site.yaml.20260301", ".site.yaml.swp", "site.yaml", "site.yaml.1234567890"}
	for _, name := range append([]string{".site.yaml.0123456789", ".site.yaml.987654"}, kept...) {
		must(t, os.WriteFile(filepath.Join(folder, name), nil, 0o600))
	}
	link := filepath.Join(t.TempDir(), "link.yaml")
	must(t, os.Symlink(filepath.Join(folder, "site.yaml"), link))
	RemoveLeftoversOf(link)
	if left := names(t, folder); !slices.Equal(left, kept) {
		t.Errorf("left: %q", left)
	}
	RemoveLeftovers(folder)
	if left := names(t, folder); !slices.Equal(left, kept[1:]) {
		t.Errorf("left: %q", left)
	}
}

func names(t *testing.T, folder string) (names []string) {
	entries, err := os.ReadDir(folder)
	must(t, err)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}
