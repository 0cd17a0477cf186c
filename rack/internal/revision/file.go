package revision

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/store"
)

const conflictPrefix = "conflict-"

// A File is a rack's config file, and the revision that the rack runs. It is safe for concurrent use.
type File struct {
	rack, path, folder string

	mu      sync.Mutex
	current Revision
	text    []byte
	// onDisk differs from the current digest while a revision from another rack could not be written.
	onDisk Digest
}

// Open takes up where the rack left off; text is what the file holds now. The File is usable despite an error.
func Open(rack, path, folder string, text []byte, now time.Time) (*File, error) {
	f := &File{rack: rack, path: path, folder: folder, text: text}
	var err error
	f.current, err = store.Load[Revision](f.statePath())
	f.onDisk = f.current.Digest
	return f, errors.Join(err, f.Edited(text, "", now))
}

func (f *File) statePath() string { return filepath.Join(f.folder, "revision.json") }

// Current returns the revision that the rack runs, and its text.
func (f *File) Current() (Revision, []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.current, f.text
}

// IsOutdated reports whether text is what the file still holds because a newer revision could not be written.
func (f *File) IsOutdated(text []byte) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.onDisk != f.current.Digest && digestOf(text) == f.onDisk
}

// Edited makes what the file holds now a new revision, if it has changed. by is the account that did it, if known.
func (f *File) Edited(text []byte, by string, now time.Time) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	digest := digestOf(text)
	if digest == f.onDisk {
		return nil
	}
	if f.onDisk = digest; digest != f.current.Digest {
		f.current, f.text = Revision{Mark: Mark{f.current.Number + 1, digest}, Rack: f.rack, By: by, Time: now.UTC()}.after(f.current), text
	}
	return errors.Join(store.Save(f.statePath(), f.current), f.archive())
}

// Agree takes the higher number from a rack that has come to the same text by another way.
func (f *File) Agree(other Revision) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if other.Digest != f.current.Digest || !other.Beats(f.current) {
		return nil
	}
	if f.current = other.after(f.current); f.onDisk != f.current.Digest {
		return nil
	}
	return store.Save(f.statePath(), f.current)
}

// Preserve keeps copies of the edits that adopting a revision would lose, and returns their paths.
func (f *File) Preserve(next Revision) (kept []string, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	var texts [][]byte
	if !next.includes(f.current) {
		texts = append(texts, f.text)
	}
	unloaded, err := configs.ReadText(f.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	} else if err == nil && digestOf(unloaded) != f.onDisk && !next.Is(unloaded) {
		texts = append(texts, unloaded)
	}
	for _, text := range texts {
		path := filepath.Join(f.folder, fmt.Sprintf("%s%d-%.8s.yaml", conflictPrefix, f.current.Number, digestOf(text)))
		if err := store.Write(path, text); err != nil {
			return nil, err
		}
		kept = append(kept, path)
	}
	return kept, nil
}

// Adopt makes another rack's revision the current one, and writes it. If that fails it is current until a restart.
func (f *File) Adopt(next Revision, text []byte) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.current, f.text = next, text
	if held, err := configs.ReadText(f.path); err != nil || !next.Is(held) {
		if err := store.Write(f.path, text); err != nil {
			return err
		}
	}
	f.onDisk = next.Digest
	return errors.Join(store.Save(f.statePath(), next), f.archive())
}

// Conflicts lists the copies that Preserve has made and nobody has removed.
func (f *File) Conflicts() (paths []string) {
	entries, _ := os.ReadDir(f.folder) // no folder, no copies
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), conflictPrefix) {
			paths = append(paths, filepath.Join(f.folder, entry.Name()))
		}
	}
	return paths
}
