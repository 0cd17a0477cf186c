package store

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func TestAFileHasNoNameUntilItIsWhole(t *testing.T) {
	folder := t.TempDir()
	err := createWhole(filepath.Join(folder, "new"), func(file *os.File) error {
		_, err := file.WriteString("secret")
		if visible := names(t, folder); visible != nil {
			t.Errorf("a kill now would leave %q", visible)
		}
		return err
	})
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip("this file system has no unnamed files")
	}
	if data, _ := os.ReadFile(filepath.Join(folder, "new")); string(data) != "secret" {
		t.Errorf("%q, %v", data, err)
	}
}
