package revision

import (
	"os"
	"path/filepath"
	"testing"
	"time"
)

type rack struct {
	*File
	t     *testing.T
	clock *time.Time
}

func (r *rack) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func newRacks(t *testing.T) (a, b *rack) {
	clock := time.Unix(1e9, 0)
	a, b = &rack{t: t, clock: &clock}, &rack{t: t, clock: &clock}
	for _, r := range []*rack{a, b} {
		folder := t.TempDir()
		r.File = &File{path: filepath.Join(folder, "site.yaml"), folder: folder}
		r.write("first")
		r.restart()
	}
	return a, b
}

func (r *rack) write(text string) { r.must(os.WriteFile(r.path, []byte(text), 0o600)) }

func (r *rack) read(path string) string {
	text, err := os.ReadFile(path)
	r.must(err)
	return string(text)
}

func (r *rack) restart() {
	var err error
	r.File, err = Open("rack", r.path, r.folder, []byte(r.read(r.path)), *r.clock)
	r.must(err)
	r.must(r.Save())
}

func (r *rack) edit(texts ...string) {
	for _, text := range texts {
		r.write(text)
		*r.clock = r.clock.Add(time.Second)
		r.Edited([]byte(text), "", *r.clock)
		r.must(r.Save())
	}
}

// meet returns the texts that were kept aside.
func meet(a, b *rack) (kept []string) {
	if b.current.Beats(a.current) {
		a, b = b, a
	}
	b.Agree(a.current)
	if a.current.Beats(b.current) {
		_, err := b.Preserve(a.current)
		b.must(err)
		b.Adopt(a.Current())
	}
	b.must(b.Save())
	for _, path := range b.Conflicts() {
		kept = append(kept, b.read(path))
	}
	return kept
}

func TestRacksAgree(t *testing.T) {
	for name, c := range map[string]struct {
		apart     func(a, b *rack)
		wins      string
		number    Number
		keptAside string
	}{
		"nothing changed":        {func(a, b *rack) { a.edit("first"); b.restart() }, "first", 1, ""},
		"one was away":           {func(a, b *rack) { a.edit("2", "3"); a.restart(); b.restart() }, "3", 3, ""},
		"an edit while stopped":  {func(a, _ *rack) { a.write("2"); a.restart() }, "2", 2, ""},
		"the same edit on both":  {func(a, b *rack) { a.edit("2", "3"); b.edit("3") }, "3", 3, ""},
		"the later of two":       {func(a, b *rack) { a.edit("early"); b.edit("late") }, "late", 2, "early"},
		"more edits":             {func(a, b *rack) { a.edit("2", "3"); b.edit("late") }, "3", 3, "late"},
		"an edit never reloaded": {func(a, b *rack) { a.edit("2"); b.write("unsaved") }, "2", 2, "unsaved"},
		"an undoing is an edit":  {func(a, b *rack) { a.edit("2"); meet(a, b); b.edit("first"); a.edit("3") }, "3", 3, "first"},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := newRacks(t)
			c.apart(a, b)
			if kept := meet(a, b); len(kept) > 1 || append(kept, "")[0] != c.keptAside {
				t.Errorf("kept %q", kept)
			}
			for _, r := range []*rack{a, b} {
				if r.restart(); r.read(r.path) != c.wins || r.current.Number != c.number {
					t.Errorf("revision %d is %q", r.current.Number, r.read(r.path))
				}
			}
		})
	}
}

func TestAFileThatCouldNotBeWrittenDoesNotUndoTheRevision(t *testing.T) {
	a, b := newRacks(t)
	a.edit("2")
	path := b.path
	b.path = filepath.Join(path, "below a file")
	b.Adopt(a.Current())
	if err := b.Save(); err == nil || b.current.Number != 2 || !b.IsOutdated([]byte("first")) {
		t.Fatalf("revision %d: %v", b.current.Number, err)
	}
	b.path = path
	if b.restart(); b.current.Beats(a.current) || len(meet(a, b)) > 0 || b.read(path) != "2" {
		t.Error("the old file counts as an edit")
	}
}

func TestARevisionIsWrittenLaterButNotOverAnEdit(t *testing.T) {
	a, b := newRacks(t)
	a.edit("2")
	_, err := b.Preserve(a.current)
	b.must(err)
	b.Adopt(a.Current())
	b.write("somebody's edit")
	if b.Save() == nil || b.read(b.path) != "somebody's edit" {
		t.Fatal("the edit is lost")
	}
	b.write("first")
	b.must(b.Save())
	if last, err := LastRun(b.folder); b.read(b.path) != "2" || string(last) != "2" || !b.IsWritten() {
		t.Errorf("the file has %q, and the archive %q, %v", b.read(b.path), last, err)
	}
}

func TestAHistoryThatCannotBeReadAtTheStartIsJoinedLater(t *testing.T) {
	a, _ := newRacks(t)
	a.edit("2", "3")
	state := a.statePath()
	a.must(os.Rename(state, state+".away"))
	a.must(os.Symlink(state, state)) // not even root can read that
	a.write("4")
	var err error
	if a.File, err = Open("rack", a.path, a.folder, []byte("4"), *a.clock); err == nil || a.Save() == nil {
		t.Fatal("no failure was reported")
	}
	a.must(os.Rename(state+".away", state))
	a.must(a.Save())
	if first, _ := a.Text(1); a.current.Number != 4 || len(a.Archived()) != 4 || string(first) != "first" {
		t.Errorf("revision %d runs, and the first of %d is %q", a.current.Number, len(a.Archived()), first)
	}
}
