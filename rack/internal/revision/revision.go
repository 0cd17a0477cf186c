// Package revision numbers the texts that a config file has had, so that racks can agree on one.
package revision

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"time"
)

// maxLineage is how many edits a rack may miss and still be known to have made none of its own.
const maxLineage = 256

// Number counts edits, from 1.
type Number uint32

// Digest identifies a text.
type Digest string

func digestOf(text []byte) Digest {
	sum := sha256.Sum256(text)
	return Digest(hex.EncodeToString(sum[:16]))
}

// Mark names a revision.
type Mark struct {
	Number Number `json:"number"`
	Digest Digest `json:"digest"`
}

// Revision is one text of the config, without the text itself.
type Revision struct {
	Mark
	Rack string    `json:"rack"` // where it was made
	By   string    `json:"by,omitempty"`
	Time time.Time `json:"time"`
	// Lineage is the revisions that it was made from, newest first.
	Lineage []Mark `json:"lineage"`
}

// Beats orders all revisions, the same on every rack: by the number of edits, and then by time.
func (r Revision) Beats(other Revision) bool {
	return cmp.Or(cmp.Compare(r.Number, other.Number), r.Time.Compare(other.Time), cmp.Compare(r.Digest, other.Digest)) > 0
}

// Is reports whether text is the revision's.
func (r Revision) Is(text []byte) bool { return digestOf(text) == r.Digest }

// includes reports whether nothing is lost when r replaces older. A first revision has no history of its own,
// and may be a copy of any text.
func (r Revision) includes(older Revision) bool {
	return r.Digest == older.Digest || slices.ContainsFunc(r.Lineage, func(m Mark) bool {
		return m == older.Mark || older.Number == 1 && m.Digest == older.Digest
	})
}

// after returns r with older and its lineage added to its own.
func (r Revision) after(older Revision) Revision {
	lineage := slices.Concat(r.Lineage, []Mark{older.Mark}, older.Lineage)
	lineage = slices.DeleteFunc(lineage, func(m Mark) bool { return m.Number == 0 || m == r.Mark })
	slices.SortFunc(lineage, func(a, b Mark) int { return cmp.Or(cmp.Compare(b.Number, a.Number), cmp.Compare(a.Digest, b.Digest)) })
	lineage = slices.Compact(lineage)
	r.Lineage = lineage[:min(len(lineage), maxLineage)]
	return r
}
