package compat

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// Extract puts the files of a commit under cache, unless they are there, and returns their folder. The folder is the
// same in every run, since its path is part of the key of Go's build cache.
func Extract(repository, commit, cache string) (string, error) {
	hash, err := output(repository, "git", "rev-parse", "--verify", commit+"^{commit}")
	if err != nil {
		if shallow, _ := output(repository, "git", "rev-parse", "--is-shallow-repository"); strings.TrimSpace(string(shallow)) == "true" {
			return "", fmt.Errorf(`the release %s is not in this clone, which is shallow; run "git fetch --unshallow"`, commit)
		}
		return "", fmt.Errorf("the release %s is built from git history, and is not there; use a full clone: %w", commit, err)
	}
	folder := filepath.Join(cache, strings.TrimSpace(string(hash)))
	if _, err := os.Stat(folder); err == nil {
		return folder, nil
	}
	archive, err := output(repository, "git", "archive", "--format=tar", filepath.Base(folder))
	if err != nil {
		return "", err
	}
	if err := os.MkdirAll(cache, 0o700); err != nil {
		return "", err
	}
	partial, err := os.MkdirTemp(cache, "partial")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(partial) //nolint:errcheck // it has been renamed, unless something failed
	if err := untar(archive, partial); err != nil {
		return "", fmt.Errorf("the files of %s: %w", commit, err)
	}
	if err := os.Rename(partial, folder); err != nil && !errors.Is(err, os.ErrExist) { // another run may have been first
		return "", err
	}
	return folder, nil
}

func untar(archive []byte, folder string) error {
	root, err := os.OpenRoot(folder)
	if err != nil {
		return err
	}
	defer root.Close() //nolint:errcheck // nothing is written through it at that point
	for files := tar.NewReader(bytes.NewReader(archive)); ; {
		header, err := files.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		switch header.Typeflag {
		case tar.TypeDir:
			err = root.MkdirAll(header.Name, 0o700)
		case tar.TypeSymlink:
			err = root.Symlink(header.Linkname, header.Name)
		case tar.TypeReg:
			var data []byte
			if data, err = io.ReadAll(files); err == nil {
				err = root.WriteFile(header.Name, data, 0o600)
			}
		}
		if err != nil {
			return err
		}
	}
}

// output runs a program in a folder. Its error has what the program wrote to standard error.
func output(folder, program string, args ...string) ([]byte, error) {
	var complaint bytes.Buffer
	command := exec.Command(program, args...)
	command.Dir, command.Stderr = folder, &complaint
	text, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w: %s", program, strings.Join(args, " "), err, bytes.TrimSpace(complaint.Bytes()))
	}
	return text, nil
}
