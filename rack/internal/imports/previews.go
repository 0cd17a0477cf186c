package imports

import (
	"crypto/sha256"
	"maps"
	"slices"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/revision"
)

const (
	maxPreviews   = 256
	previewMemory = 24 * time.Hour
)

// previews remembers what the dry runs of imports were shown, for clients that do not name a revision when they apply
// one.
type previews map[previewKey]preview

type previewKey struct {
	account                configs.Name
	list                   [sha256.Size]byte
	module, kind, encoding string
}

func newPreviewKey(account configs.Name, list []byte, options api.ImportOptions) previewKey {
	return previewKey{account, sha256.Sum256(list), options.Module, options.Kind, options.Encoding}
}

// A preview is the state that an import was worked out against. Its zero fields stand for any.
type preview struct {
	revision revision.Number
	names    string // their digest
	made     time.Time
}

func (p previews) add(key previewKey, shown preview) {
	maps.DeleteFunc(p, func(_ previewKey, old preview) bool { return shown.made.Sub(old.made) > previewMemory })
	if _, isKnown := p[key]; !isKnown && len(p) >= maxPreviews {
		delete(p, slices.MinFunc(slices.Collect(maps.Keys(p)), func(a, b previewKey) int { return p[a].made.Compare(p[b].made) }))
	}
	p[key] = shown
}

func (p previews) find(key previewKey, now time.Time) preview {
	if shown := p[key]; now.Sub(shown.made) <= previewMemory {
		return shown
	}
	return preview{}
}
