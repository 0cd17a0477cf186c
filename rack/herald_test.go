package rack

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/radios"
)

func TestFetchingNamesEndsBeforeTheRecordsClose(t *testing.T) {
	path := filepath.Join(t.TempDir(), "site.yaml")
	if err := os.WriteFile(path, []byte("version: 1\nracks: [{name: north, address: 127.0.0.77}]"), 0o600); err != nil {
		t.Fatal(err)
	}
	site, err := configs.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	r, err := Start(site, Options{Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	s, isHeld, release := r.records, make(chan struct{}), make(chan struct{})
	go s.store.ChangeNames(t.Context(), func(names *radios.List) (*radios.List, error) { //nolint:errcheck // it only holds up the fetch
		close(isHeld)
		<-release
		return names, nil
	}, nil)
	<-isHeld
	_, _ = s.herald.hear("north", bulletin{Names: "another digest"})
	s.herald.fetchNames()
	for stacks := make([]byte, 1<<20); !bytes.Contains(stacks[:runtime.Stack(stacks, true)], []byte("TakeNames")) ||
		bytes.Count(stacks[:runtime.Stack(stacks, true)], []byte(".ChangeNames(")) < 2; {
		runtime.Gosched()
	}
	s.end()
	go func() {
		for range 10000 { // long enough for a Wait that does not wait to be found out
			runtime.Gosched()
		}
		close(release)
	}()
	s.running.Wait()
	if !s.herald.fetching.TryLock() {
		t.Error("the fetch is still running")
	}
}
