package revision

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/store"
)

const conflictPrefix = "conflict-"

// A File is a rack's config file, and the revision that the rack runs. Its changes reach the disk by Save. It is safe
// for concurrent use.
type File struct {
	rack, path, folder string

	// saving is held while the disk is used, and mu never is.
	saving sync.Mutex
	// replaceable is the text of the file that Preserve has seen. Another rack's revision replaces no other.
	replaceable Digest
	isUnread    bool

	mu      sync.Mutex
	current Revision
	text    []byte
	// onDisk differs from the current digest while a revision from another rack is not written yet.
	onDisk     Digest
	unarchived []archivedText
	isUnsaved  bool
}

// Open takes up where the rack left off; text is what the rack is to run. The File is usable despite an error.
func Open(rack, path, folder string, text []byte, now time.Time) (*File, error) {
	store.RemoveLeftoversOf(path)
	store.RemoveLeftovers(filepath.Join(folder, archiveFolder))
	f := &File{rack: rack, path: path, folder: folder, text: text}
	var err error
	f.current, err = store.Load[Revision](f.statePath())
	f.onDisk, f.isUnread = f.current.Digest, err != nil && !errors.Is(err, store.ErrSetAside)
	f.Edited(text, "", now)
	f.changed() // a crash may have kept it from the archive
	return f, err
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

// IsWritten is false while the file does not hold a revision that came from another rack.
func (f *File) IsWritten() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.onDisk == f.current.Digest
}

// Edited makes what the file holds now a new revision, if it has changed. by is the account that did it, if known.
func (f *File) Edited(text []byte, by string, now time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	digest := digestOf(text)
	if digest == f.onDisk {
		return
	}
	f.onDisk = digest
	if digest != f.current.Digest {
		f.current, f.text = Revision{Mark: Mark{f.current.Number + 1, digest}, Rack: f.rack, By: by, Time: now.UTC()}.after(f.current), text
	}
	f.changed()
}

// Agree takes the higher number from a rack that has come to the same text by another way, and reports whether it did.
func (f *File) Agree(other Revision) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if other.Digest != f.current.Digest || !other.Beats(f.current) {
		return false
	}
	f.current = other.after(f.current)
	f.changed()
	return true
}

// changed needs mu to be held.
func (f *File) changed() {
	f.isUnsaved = true
	f.unarchived = append(f.unarchived[max(len(f.unarchived)-maxArchived, 0):], archivedText{f.current, f.text})
}

// Preserve keeps copies of the edits that adopting a revision would lose, and returns their paths.
func (f *File) Preserve(next Revision) (kept []string, err error) {
	f.saving.Lock()
	defer f.saving.Unlock()
	f.mu.Lock()
	current, text, onDisk := f.current, f.text, f.onDisk
	f.mu.Unlock()
	var texts [][]byte
	if !next.includes(current) {
		texts = append(texts, text)
	}
	unloaded, err := configs.ReadText(f.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	} else if err == nil && digestOf(unloaded) != onDisk && !next.Is(unloaded) {
		texts = append(texts, unloaded)
	}
	for _, text := range texts {
		path := filepath.Join(f.folder, fmt.Sprintf("%s%d-%.8s.yaml", conflictPrefix, current.Number, digestOf(text)))
		if err := store.Write(path, text); err != nil {
			return nil, err
		}
		kept = append(kept, path)
	}
	f.replaceable = digestOf(unloaded)
	return kept, nil
}

// Adopt makes another rack's revision the current one. Call Preserve first.
func (f *File) Adopt(next Revision, text []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.current, f.text = next, text
	f.changed()
}

// Save writes whatever is not on the disk yet. After an error, call it again.
func (f *File) Save() error {
	f.saving.Lock()
	defer f.saving.Unlock()
	if err := f.writeAdopted(); err != nil {
		return err // the saved revision must stay that of the file, or a restart would take the old text for an edit
	}
	if err := f.readLate(); err != nil {
		return err
	}
	f.mu.Lock()
	current, texts := f.current, f.unarchived
	isDue := f.isUnsaved && f.onDisk == current.Digest
	if isDue {
		f.isUnsaved, f.unarchived = false, nil
	}
	f.mu.Unlock()
	if !isDue {
		return nil
	}
	err := f.archive(texts)
	if err == nil {
		err = store.Save(f.statePath(), current)
	}
	if err != nil {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.isUnsaved, f.unarchived = true, slices.Concat(texts, f.unarchived)
	}
	return err
}

func (f *File) writeAdopted() error {
	current, text := f.Current()
	if f.IsWritten() {
		return nil
	}
	switch held, err := configs.ReadText(f.path); {
	case err == nil && current.Is(held):
	case err == nil && digestOf(held) != f.replaceable:
		return fmt.Errorf("%s was edited before revision %d could be written to it; reload it, or remove it", f.path, current.Number)
	default:
		if err := store.Write(f.path, text); err != nil {
			return err
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.current.Digest == current.Digest {
		f.onDisk = current.Digest
	}
	return nil
}

// readLate joins the rack's history again when that could not be read at the start.
func (f *File) readLate() error {
	if !f.isUnread {
		return nil
	}
	saved, err := store.Load[Revision](f.statePath())
	if err != nil && !errors.Is(err, store.ErrSetAside) {
		return err
	}
	f.isUnread = false
	f.mu.Lock()
	defer f.mu.Unlock()
	if saved.Number == 0 || f.current.Rack != f.rack {
		return nil
	}
	if saved.Digest == f.current.Digest {
		f.current = saved
	} else {
		f.current.Number, f.current.Lineage = saved.Number+1, nil
		f.current = f.current.after(saved)
	}
	f.unarchived = nil // their numbers are taken
	f.changed()
	return nil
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
