// Package servicetest gives a service under test what every rack has, with no port.
package servicetest

import (
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/events"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/shared"
	"github.com/roipd/roipd/rack/internal/store"
)

// Rack is the parts that services share. They close when the test ends.
type Rack struct {
	Name, Folder string
	Log          *slog.Logger
	Saver        *store.Saver
	Link         *peers.Link
	Table        *shared.Table
	Audit        *audit.Recorder
	Events       *events.Bus

	mu        sync.Mutex
	published []api.Event
}

// New returns a rack that knows of others, and cannot reach them. Their tables' State can be merged into its own.
func New(t *testing.T, name string, others ...string) *Rack {
	t.Helper()
	r := &Rack{Name: name, Folder: t.TempDir(), Log: slog.New(slog.DiscardHandler)}
	r.Saver, r.Link = store.NewSaver(r.Log, func() {}), peers.New(peers.Options{Self: name, Log: r.Log})
	site := plan.Empty()
	for _, other := range others {
		site.Racks = append(site.Racks, cluster.Rack{Name: other})
	}
	if _, err := r.Link.Move(site, nil, nil); err != nil {
		t.Fatal(err)
	}
	r.Table = shared.Open(shared.Options{Link: r.Link, Saver: r.Saver, Folder: r.Folder, Log: r.Log})
	r.Audit = audit.NewRecorder(name, r.Folder, r.Saver, r.Log)
	r.Events = &events.Bus{Rack: name, Watchers: []func(api.Event){func(e api.Event) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.published = append(r.published, e)
	}}}
	t.Cleanup(func() {
		r.Table.Close()
		r.Saver.Close()
	})
	return r
}

// Published lists the kinds of the events so far.
func (r *Rack) Published() (kinds []api.EventKind) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range r.published {
		kinds = append(kinds, e.Kind)
	}
	return kinds
}

// Site parses a config that is in a file of its own. The text lacks the version.
func Site(t *testing.T, text string) *configs.Site {
	t.Helper()
	path := filepath.Join(t.TempDir(), "site.yaml")
	if err := os.WriteFile(path, []byte("version: 1\n"+text), 0o600); err != nil {
		t.Fatal(err)
	}
	site, err := configs.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	return site
}
