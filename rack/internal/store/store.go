// Package store writes a rack's small files so that a crash leaves the old one or the new one, never a mixture.
package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Write replaces a file, and keeps its permissions. A new file is for its owner alone, as are new folders.
func Write(path string, data []byte) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	folder := filepath.Dir(path)
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(folder, "."+filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name()) //nolint:errcheck // it is gone after the rename
	if old, missing := os.Stat(path); missing == nil {
		keepOwner(file, old)
		err = file.Chmod(old.Mode().Perm())
	}
	_, writeErr := file.Write(data)
	if err = errors.Join(err, writeErr, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	if parent, err := os.Open(folder); err == nil {
		_, _ = parent.Sync(), parent.Close() // not every system can sync a folder
	}
	return nil
}

// version is that of every JSON file so far.
const version = 1

type envelope[T any] struct {
	Version int `json:"version"`
	State   T   `json:"state"`
}

// Save writes a value as JSON, with the version of the format.
func Save[T any](path string, value T) error {
	data, err := json.MarshalIndent(envelope[T]{version, value}, "", "  ")
	if err != nil {
		return err
	}
	return Write(path, append(data, '\n'))
}

// Load undoes Save. A missing file gives the zero value. One that cannot be understood is moved aside, so that
// the next Save does not destroy it.
func Load[T any](path string) (value T, err error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return value, nil
	} else if err != nil {
		return value, err
	}
	var read envelope[T]
	if err = json.Unmarshal(data, &read); err == nil && read.Version != version {
		err = fmt.Errorf("version %d is not known to this roipd", read.Version)
	}
	if err != nil {
		return value, errors.Join(fmt.Errorf("%s: %w; it is kept as %[1]s.unread", path, err), os.Rename(path, path+".unread"))
	}
	return read.State, nil
}
