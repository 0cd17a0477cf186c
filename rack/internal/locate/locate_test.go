package locate

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestRacksAreFoundWhateverTheFileHolds(t *testing.T) {
	folder, elsewhere := t.TempDir(), filepath.Join(t.TempDir(), "my data")
	config := filepath.Join(folder, "site.yaml")
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	want := func(names string) {
		t.Helper()
		var got []string
		for _, found := range Find(config) {
			got = append(got, found.Name)
		}
		if fmt.Sprint(got) != names {
			t.Errorf("found %v, want %s", got, names)
		}
	}
	must(Save(filepath.Join(folder, "data", "north"), Record{Config: config, Started: time.Unix(1, 0)}))
	must(Save(filepath.Join(folder, "data", "other"), Record{Config: filepath.Join(folder, "other.yaml")}))
	if _, err := os.Stat(listPath(config)); err == nil {
		t.Error("the usual data folder is listed beside the config")
	}
	must(Save(filepath.Join(elsewhere, "south"), Record{Config: config, Started: time.Unix(2, 0)}))
	want("[south north]")
	must(os.Remove(listPath(config)))
	want("[north]")
	must(os.WriteFile(config, fmt.Appendf(nil, "racks: [{name: south, data: %q, htp: 1}, {data: ./data}", elsewhere), 0o600))
	want("[south north]")
}

func FuzzNamedFolders(f *testing.F) {
	f.Add([]byte("racks:\n  - data: /srv/roipd # ours\n  - {data: 'a b', name: x}"))
	f.Fuzz(func(t *testing.T, text []byte) {
		for _, folder := range namedFolders("/etc/site.yaml", text) {
			if !filepath.IsAbs(folder) {
				t.Errorf("%q", folder)
			}
		}
	})
}
