package revision

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/store"
)

// maxArchived is how many revisions can be gone back to, the current one included.
const maxArchived = 50

func (f *File) archivePath(name string) string { return filepath.Join(f.folder, "revisions", name) }

func (f *File) textPath(number Number) string { return f.archivePath(fmt.Sprint(number, ".yaml")) }

// archive keeps the current revision.
func (f *File) archive() error {
	latest := f.current
	latest.Lineage = nil
	kept := slices.DeleteFunc(f.archived(), func(r Revision) bool { return r.Number == latest.Number })
	kept = append(kept, latest)
	slices.SortFunc(kept, func(a, b Revision) int { return cmp.Compare(b.Number, a.Number) })
	for _, old := range kept[min(len(kept), maxArchived):] {
		_ = os.Remove(f.textPath(old.Number)) // somebody has tidied up
	}
	return errors.Join(store.Write(f.textPath(latest.Number), f.text), store.Save(f.archivePath("index.json"), kept[:min(len(kept), maxArchived)]))
}

func (f *File) archived() []Revision {
	kept, _ := store.Load[[]Revision](f.archivePath("index.json")) // the texts are still there for a person to read
	return kept
}

// Archived lists the revisions that this rack has run and kept, newest first.
func (f *File) Archived() []Revision {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.archived()
}

// Text returns that of an archived revision.
func (f *File) Text(number Number) ([]byte, error) { return configs.ReadText(f.textPath(number)) }
