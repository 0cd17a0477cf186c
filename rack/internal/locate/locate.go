// Package locate finds the racks that were started from a config file, whatever that file holds now.
//
// Each rack keeps a Record in its state folder. Those folders are looked for in the usual data folders, in those that
// the file's text names, and in those that a rack has listed beside the file.
package locate

import (
	"cmp"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/store"
)

// installedData is the data folder of a rack that was installed from the package.
const installedData = "/var/lib/roipd"

// A Record says where a rack came from, and how it is reached.
type Record struct {
	Config  string    `json:"config"`
	Started time.Time `json:"started"`
	// HTTP is unset if the rack has no such port. Certificate is the file that the port serves, if any.
	HTTP        netip.AddrPort `json:"http,omitzero"`
	Certificate string         `json:"certificate,omitempty"`
}

// Found is a rack that has run on this server.
type Found struct {
	Record
	Name, Folder string
}

func recordPath(folder string) string { return filepath.Join(folder, "rack.json") }

func listPath(config string) string {
	return filepath.Join(filepath.Dir(config), "."+filepath.Base(config)+".data")
}

// absolute gives a file one name, whether or not it exists.
func absolute(path string) string {
	path, _ = filepath.Abs(path) // without a working folder no relative path works anyway
	if folder, err := filepath.EvalSymlinks(filepath.Dir(path)); err == nil {
		return filepath.Join(folder, filepath.Base(path))
	}
	return path
}

func usualFolders(config string) []string {
	return []string{filepath.Join(filepath.Dir(config), "data"), installedData}
}

// Save keeps the record of the rack with this state folder.
func Save(folder string, record Record) error {
	record.Config = absolute(record.Config)
	if record.Certificate != "" {
		record.Certificate = absolute(record.Certificate)
	}
	if err := store.Save(recordPath(folder), record); err != nil {
		_ = os.Remove(recordPath(folder)) // the config is a better guide than an old record
		return err
	}
	data := absolute(filepath.Dir(folder))
	listed, _ := store.Peek[[]string](listPath(record.Config))
	if !slices.Contains(append(usualFolders(record.Config), listed...), data) {
		_ = store.Save(listPath(record.Config), append(listed, data)) // the config's folder may be read-only by design
	}
	return nil
}

// Load returns the zero Record if the state folder has none.
func Load(folder string) Record {
	record, _ := store.Peek[Record](recordPath(folder))
	return record
}

var dataKey = regexp.MustCompile(`\bdata:[ \t]*(?:"([^"\n]+)"|'([^'\n]+)'|([^\s,}]+))`)

func namedFolders(config string, text []byte) (folders []string) {
	const maxRacks = 64
	for _, match := range dataKey.FindAllSubmatch(text, maxRacks) {
		folder := string(slices.Concat(match[1:]...))
		if !filepath.IsAbs(folder) {
			folder = filepath.Join(filepath.Dir(config), folder)
		}
		folders = append(folders, folder)
	}
	return folders
}

// Find returns the racks that have run from the file, the one that started last first.
func Find(config string) (found []Found) {
	config = absolute(config)
	text, _ := configs.ReadText(config) // it may be gone
	listed, _ := store.Peek[[]string](listPath(config))
	folders := slices.Concat(usualFolders(config), listed, namedFolders(config, text))
	for i := range folders {
		folders[i] = absolute(folders[i])
	}
	for _, data := range slices.Compact(slices.Sorted(slices.Values(folders))) {
		entries, _ := os.ReadDir(data) // most of them do not exist
		for _, entry := range entries {
			folder := filepath.Join(data, entry.Name())
			if record := Load(folder); record.Config == config {
				found = append(found, Found{record, entry.Name(), folder})
			}
		}
	}
	slices.SortFunc(found, func(a, b Found) int { return cmp.Or(b.Started.Compare(a.Started), cmp.Compare(a.Name, b.Name)) })
	return found
}
