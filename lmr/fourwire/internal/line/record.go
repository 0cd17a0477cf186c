package line

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A PTT lead has a record, a small file, from when it is taken until it has been left idle. The records that
// outlive a process tell Unkey what to release, whatever has become of the config.
const (
	recordVersion = 1
	recordPrefix  = "ptt-"
	recordSuffix  = ".json"
	maxRecordSize = 8 << 10
	systemFolder  = "/run/roipd"
)

type record struct {
	Version int    `json:"version"`
	Kind    Kind   `json:"kind"`
	Device  string `json:"device"`
	Pin     string `json:"pin"`
	Invert  bool   `json:"invert"`
}

// recordFolders are in order of preference. A service manager names the folder, and otherwise it is the
// system's or, for a user who may not write there, the user's own.
func recordFolders() []string {
	if named := filepath.SplitList(os.Getenv("RUNTIME_DIRECTORY")); len(named) > 0 {
		return named[:1]
	}
	if cache, err := os.UserCacheDir(); err == nil {
		return []string{systemFolder, filepath.Join(cache, "roipd")}
	}
	return []string{systemFolder}
}

// Record notes that the output keys a transmitter. From then on Release makes it idle, and removes the record only
// if that works.
func (o *Output) Record(spec Spec) error {
	if _, err := os.Lstat(spec.Device); err == nil && spec.Kind != GPIO {
		absolute, _ := filepath.Abs(spec.Device) // whoever reads the record may be in another folder
		spec.Device = cmp.Or(absolute, spec.Device)
	}
	data, _ := json.Marshal(record{recordVersion, spec.Kind, spec.Device, spec.Pin, spec.Invert}) // it holds nothing that JSON cannot
	digest := sha256.Sum256(fmt.Append(nil, spec.Kind, " ", spec.Device, " ", o.pin))
	var failures []error
	for _, folder := range recordFolders() {
		path := filepath.Join(folder, fmt.Sprintf("%s%x%s", recordPrefix, digest[:8], recordSuffix))
		if err := writeRecord(path, append(data, '\n')); err != nil {
			failures = append(failures, err)
			continue
		}
		release := o.Release
		o.Release = func() {
			if o.Set(false) == nil {
				_ = os.Remove(path) // one that stays costs a needless release
			}
			release()
		}
		return nil
	}
	return errors.Join(failures...)
}

// writeRecord lets all users read it, so that the service can release what root's "roipd align" has left. It does
// not sync, since a record is for the death of a process and not of the system.
func writeRecord(path string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".new-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name()) //nolint:errcheck // it is gone after the rename
	_, err = file.Write(data)
	if err = errors.Join(err, file.Chmod(0o644), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

func listRecords() (paths []string, err error) {
	for _, folder := range recordFolders() {
		entries, unread := os.ReadDir(folder)
		isForeignHome := errors.Is(unread, fs.ErrPermission) && folder != systemFolder // as under sudo -u
		if !errors.Is(unread, fs.ErrNotExist) && !isForeignHome {
			err = errors.Join(err, unread)
		}
		for _, entry := range entries {
			if name := entry.Name(); entry.Type().IsRegular() && strings.HasPrefix(name, recordPrefix) && strings.HasSuffix(name, recordSuffix) {
				paths = append(paths, filepath.Join(folder, name))
			}
		}
	}
	return paths, err
}

func readRecord(path string) (Spec, error) {
	file, err := os.Open(path)
	if err != nil {
		return Spec{}, err
	}
	defer file.Close() //nolint:errcheck // only read
	spec, err := parseRecord(io.LimitReader(file, maxRecordSize))
	if err != nil {
		return Spec{}, fmt.Errorf("%s: %w; see that no radio is keyed, and remove the file", path, err)
	}
	return spec, nil
}

func parseRecord(from io.Reader) (Spec, error) {
	var r record
	if err := json.NewDecoder(from).Decode(&r); err != nil {
		return Spec{}, err
	}
	if r.Version != recordVersion {
		return Spec{}, fmt.Errorf("version %d is not known to this roipd", r.Version)
	}
	if _, err := ParsePin(r.Kind, r.Pin, true); err != nil || r.Device == "" || !slices.Contains([]Kind{Serial, CM108, GPIO}, r.Kind) {
		return Spec{}, errors.New("it names no PTT lead")
	}
	return Spec{r.Kind, r.Device, r.Pin, r.Invert}, nil
}
