// Package store writes a rack's small files so that a crash leaves the old one or the new one, never a mixture, and
// tries again when the disk refuses.
package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
)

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

// ErrSetAside means that Load has moved a file away. After any other error of Load the file is still in its place, and
// a Save would destroy it unread.
var ErrSetAside = errors.New("it is kept")

var errNotUnderstood = errors.New("it is not understood")

// Peek undoes Save, and changes nothing. A missing file gives the zero value.
func Peek[T any](path string) (value T, err error) {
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
		return value, fmt.Errorf("%s: %w: %w", path, errNotUnderstood, err)
	}
	return read.State, nil
}

// Load is Peek for the file's owner. It moves aside a file that cannot be understood, so that the next Save does not
// destroy it.
func Load[T any](path string) (T, error) {
	value, err := Peek[T](path)
	if !errors.Is(err, errNotUnderstood) {
		return value, err
	}
	if stuck := os.Rename(path, path+".unread"); stuck != nil {
		return value, errors.Join(err, stuck)
	}
	return value, fmt.Errorf("%w; %w as %s.unread", err, ErrSetAside, path)
}
