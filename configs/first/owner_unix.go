//go:build unix

package first

import (
	"os"
	"path/filepath"
	"syscall"
)

// giveToFolderOwner lets the rack's user read and replace what root makes in its folder.
func giveToFolderOwner(file *os.File) error {
	folder, err := os.Stat(filepath.Dir(file.Name()))
	if err != nil || os.Geteuid() != 0 {
		return err
	}
	owner := folder.Sys().(*syscall.Stat_t)
	return file.Chown(int(owner.Uid), int(owner.Gid))
}
