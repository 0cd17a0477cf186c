package recorder

import (
	"bytes"
	"runtime"
	"testing"

	"github.com/roipd/roipd/rack/internal/radios"
	"github.com/roipd/roipd/rack/internal/servicetest"
)

func TestFetchingNamesEndsBeforeTheRecordsClose(t *testing.T) {
	r := servicetest.New(t, "north")
	s := Open(Options{Log: r.Log, Folder: r.Folder, Link: r.Link, Audit: r.Audit, Changed: func() {}})
	defer s.Close()
	isHeld, release := make(chan struct{}), make(chan struct{})
	go s.Store.ChangeNames(t.Context(), func(names *radios.List) (*radios.List, error) { //nolint:errcheck // it only holds up the fetch
		close(isHeld)
		<-release
		return names, nil
	}, nil)
	<-isHeld
	s.FetchNames(map[string]string{"north": "another digest"})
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
	if !s.fetching.TryLock() {
		t.Error("the fetch is still running")
	}
}
