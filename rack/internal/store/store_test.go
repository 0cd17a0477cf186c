package store

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestWriteKeepsLinksAndPermissions(t *testing.T) {
	folder := t.TempDir()
	target, link := filepath.Join(folder, "site.yaml"), filepath.Join(folder, "link.yaml")
	must(t, os.WriteFile(target, []byte("old"), 0o640))
	must(t, os.Symlink(target, link))
	must(t, Write(link, []byte("new")))
	data, _ := os.ReadFile(target)
	info, _ := os.Stat(target)
	if entries, _ := os.ReadDir(folder); string(data) != "new" || info.Mode().Perm() != 0o640 || len(entries) != 2 {
		t.Errorf("%q, %v, %v", data, info.Mode(), entries)
	}
}

func TestStateOfVersion1Opens(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state.json")
	if got, err := Load[[]string](path); got != nil || err != nil {
		t.Errorf("a missing file gives %v, %v", got, err)
	}
	must(t, os.WriteFile(path, []byte(`{"version": 1, "state": ["hill"]}`), 0o600))
	got, err := Load[[]string](path)
	must(t, err)
	must(t, Save(path, append(got, "base")))
	if got, err = Load[[]string](path); !slices.Equal(got, []string{"hill", "base"}) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestStateThatIsNotUnderstoodIsKept(t *testing.T) {
	for _, text := range []string{`{"version": 2, "state": []}`, `{"vers`} {
		path := filepath.Join(t.TempDir(), "state.json")
		must(t, os.WriteFile(path, []byte(text), 0o600))
		_, err := Load[[]string](path)
		if kept, _ := os.ReadFile(path + ".unread"); err == nil || string(kept) != text {
			t.Errorf("%s: %v, kept %q", text, err, kept)
		}
	}
}
