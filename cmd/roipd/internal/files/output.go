// Package files reads and writes the voice files of the commands, and shows how far a long read has come.
package files

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// An Output is a file that appears under its name only when it is whole.
type Output struct {
	*os.File
	path string
}

// Create starts a file. Whatever has its name now is untouched until Commit.
func Create(path string) (*Output, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s: it is a folder or a device; name a file", path)
	}
	temporary := filepath.Join(filepath.Dir(path), ".roipd-"+rand.Text()[:10]+".part")
	file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return nil, About(path, err)
	}
	return &Output{file, path}, nil
}

// Commit gives the file its name.
func (o *Output) Commit() error { return o.CommitAs(o.path) }

// CommitAs gives the file another name in the same folder.
func (o *Output) CommitAs(path string) error {
	err := o.Close()
	if err == nil || errors.Is(err, os.ErrClosed) {
		err = os.Rename(o.Name(), path)
	}
	return About(path, err)
}

// Discard removes the file, unless it was committed.
func (o *Output) Discard() {
	_ = o.Close()           // it may be closed already
	_ = os.Remove(o.Name()) // and gone
}

// About says which file an error concerns, once, and by the name that the user gave.
func About(path string, err error) error {
	if err == nil {
		return nil
	}
	if pathError := new(fs.PathError); errors.As(err, &pathError) {
		err = pathError.Err
	}
	return fmt.Errorf("%s: %w", path, err)
}
