package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"time"
)

// Write replaces a file, and keeps its permissions. A new file is for its owner alone, as are new folders.
func Write(path string, data []byte) error {
	path = followLinks(path)
	folder := filepath.Dir(path)
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	temporary := filepath.Join(folder, fmt.Sprintf(".%s.%010d", filepath.Base(path), rand.Uint32()))
	fill := func(file *os.File) (err error) {
		if old, missing := os.Stat(path); missing == nil {
			keepOwner(file, old)
			err = file.Chmod(old.Mode().Perm())
		}
		_, writeErr := file.Write(data)
		return errors.Join(err, writeErr, file.Sync())
	}
	err := createWhole(temporary, fill)
	if errors.Is(err, errors.ErrUnsupported) {
		err = create(temporary, fill)
	}
	if err == nil {
		err = os.Rename(temporary, path)
	}
	if err != nil {
		_ = os.Remove(temporary) // it may never have been made
		return fmt.Errorf("write %s: %w", path, cause(err))
	}
	if parent, err := os.Open(folder); err == nil {
		_, _ = parent.Sync(), parent.Close() // not every system can sync a folder
	}
	return nil
}

// cause leaves out the temporary file's name, which would tell a reader nothing and differs at every attempt.
func cause(err error) error {
	if pathError := new(os.PathError); errors.As(err, &pathError) {
		return pathError.Err
	}
	if linkError := new(os.LinkError); errors.As(err, &linkError) {
		return linkError.Err
	}
	return err
}

func followLinks(path string) string {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	return path
}

func create(path string, fill func(*os.File) error) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	return errors.Join(fill(file), file.Close())
}

var temporaryName = regexp.MustCompile(`^\.(.+)\.(\d{5,10})$`)

// RemoveLeftovers removes the temporary files that a crash in Write has left in a folder. They may hold secrets.
func RemoveLeftovers(folder string) { removeLeftovers(folder, "") }

// RemoveLeftoversOf is RemoveLeftovers for one file, in a folder that has other people's files too.
func RemoveLeftoversOf(path string) {
	path = followLinks(path)
	removeLeftovers(filepath.Dir(path), filepath.Base(path))
}

func removeLeftovers(folder, only string) {
	entries, _ := os.ReadDir(folder) // no folder, no leftovers
	for _, entry := range entries {
		match := temporaryName.FindStringSubmatch(entry.Name())
		if match == nil || only != "" && match[1] != only {
			continue
		}
		if _, notADate := time.Parse("20060102", match[2]); notADate != nil { // a date marks somebody's own backup
			_ = os.Remove(filepath.Join(folder, entry.Name())) // the next start tries again
		}
	}
}
