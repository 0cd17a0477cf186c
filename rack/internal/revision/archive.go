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

const (
	// maxArchived is how many revisions can be gone back to, the current one included.
	maxArchived   = 50
	archiveFolder = "revisions"
)

type archivedText struct {
	Revision
	text []byte
}

func (f *File) indexPath() string { return filepath.Join(f.folder, archiveFolder, "index.json") }

func (f *File) textPath(number Number) string {
	return filepath.Join(f.folder, archiveFolder, fmt.Sprint(number, ".yaml"))
}

func (f *File) archive(texts []archivedText) error {
	kept, err := store.Load[[]Revision](f.indexPath())
	if err != nil && !errors.Is(err, store.ErrSetAside) {
		return err
	}
	for _, one := range texts {
		if held, err := f.Text(one.Number); err != nil || !one.Is(held) {
			if err := store.Write(f.textPath(one.Number), one.text); err != nil {
				return err
			}
		}
		one.Lineage = nil
		kept = append(slices.DeleteFunc(kept, func(r Revision) bool { return r.Number == one.Number }), one.Revision)
	}
	slices.SortFunc(kept, func(a, b Revision) int { return cmp.Compare(b.Number, a.Number) })
	for _, old := range kept[min(len(kept), maxArchived):] {
		_ = os.Remove(f.textPath(old.Number)) // somebody has tidied up
	}
	return store.Save(f.indexPath(), kept[:min(len(kept), maxArchived)])
}

// Archived lists the revisions that this rack has run and kept, newest first.
func (f *File) Archived() []Revision {
	kept, _ := store.Peek[[]Revision](f.indexPath()) // the texts are still there for a person to read
	return kept
}

// Text returns that of an archived revision.
func (f *File) Text(number Number) ([]byte, error) { return configs.ReadText(f.textPath(number)) }

// LastRun returns the text of the revision that the rack with this state folder ran last.
func LastRun(folder string) ([]byte, error) {
	f := &File{folder: folder}
	last, err := store.Peek[Revision](f.statePath())
	if err != nil {
		return nil, err
	}
	for _, kept := range f.Archived() {
		if kept.Digest != last.Digest {
			continue
		}
		if text, err := f.Text(kept.Number); err == nil && last.Is(text) {
			return text, nil
		}
	}
	return nil, fmt.Errorf("%s has no copy of the revision that ran last", folder)
}
