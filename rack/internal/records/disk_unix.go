//go:build linux || darwin

package records

import (
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

func measureDisk(folder string) Disk {
	var stats unix.Statfs_t
	if unix.Statfs(folder, &stats) != nil {
		return Disk{}
	}
	block := uint64(stats.Bsize)
	return Disk{Size: int64(stats.Blocks * block), Free: int64(stats.Bavail * block)}
}

// createOwned makes a file and the folders above it, as far as they are missing. Opening it reports any failure.
func createOwned(folder, file string) {
	var missing []string
	var above unix.Stat_t
	for path := filepath.Join(folder, file); unix.Stat(path, &above) != nil && path != filepath.Dir(path); path = filepath.Dir(path) {
		missing = append(missing, path)
	}
	if os.Geteuid() == 0 && createPrivate(filepath.Join(folder, file)) == nil {
		for _, path := range missing {
			_ = os.Lchown(path, int(above.Uid), int(above.Gid))
		}
	}
}
