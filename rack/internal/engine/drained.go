package engine

import (
	"path/filepath"
	"sync"

	"github.com/roipd/roipd/rack/internal/store"
)

// drainedModules keeps a drain across a restart, since somebody may be working on the antenna.
type drainedModules struct {
	file *store.File

	mu      sync.Mutex
	modules []string
	// drain is set once the rack runs, for a file that can be read only then.
	drain func(module string)
}

// open returns the modules that start drained.
func (d *drainedModules) open(saver *store.Saver, folder string) []string {
	d.file = store.NewFile(saver, store.State[[]string]{
		Path: filepath.Join(folder, "drained.json"), What: "drains", Restore: d.restore, Current: d.list,
	})
	d.file.Open()
	return d.list()
}

func (d *drainedModules) restore(modules []string) {
	d.mu.Lock()
	drain := d.drain
	if drain == nil {
		d.modules = modules
	}
	d.mu.Unlock()
	for _, module := range modules {
		if drain != nil {
			drain(module)
		}
	}
}

func (d *drainedModules) started(drain func(module string)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.drain = drain
}

func (d *drainedModules) list() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.modules
}

func (d *drainedModules) set(modules []string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.modules = modules
	d.file.Soon()
}
