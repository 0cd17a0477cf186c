package records

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

const backupPrefix = ".backup-"

// ErrBusy means that another backup is being made.
var ErrBusy = errors.New("another backup is being made")

// Backup gives use a copy of the database as it was at one moment. Calls go on being written meanwhile.
func (s *Store) Backup(ctx context.Context, use func(copied *os.File) error) error {
	db, err := s.open(ctx)
	if err != nil {
		return err
	}
	if !s.backingUp.TryLock() {
		return ErrBusy
	}
	defer s.backingUp.Unlock()
	needed := s.lastHealth().size
	if disk := measureDisk(s.options.Folder); disk.Size > 0 && disk.Free < needed+needed/8 {
		return fmt.Errorf("a backup needs %d MB beside the records for a while, and %d MB are free", needed/1e6+1, disk.Free/1e6)
	}
	path := filepath.Join(s.options.Folder, backupPrefix+rand.Text())
	defer os.Remove(path) //nolint:errcheck // the next start removes it otherwise
	if err := createPrivate(path); err != nil {
		return err
	}
	if _, err := db.readers.ExecContext(ctx, `VACUUM INTO ?`, path); err != nil {
		return err
	}
	copied, err := os.Open(path)
	if err != nil {
		return err
	}
	defer copied.Close() //nolint:errcheck // only read
	return use(copied)
}
