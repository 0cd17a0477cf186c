package records

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/hex"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/roipd/roipd/rack/internal/radios"
)

// An edition is the list of radio names at one time.
type edition struct {
	list    *radios.List
	encoded []byte
	digest  string
}

func newEdition(list *radios.List) *edition {
	if list == nil {
		list = &radios.List{}
	}
	encoded := list.Encode()
	sum := sha256.Sum256(encoded)
	return &edition{list, encoded, hex.EncodeToString(sum[:16])}
}

// names is kept as one value, which is read and written many times faster than a million rows.
type names struct {
	changing sync.Mutex
	current  atomic.Pointer[edition]
}

// load also carries the names over into a database that replaces a damaged one.
func (n *names) load(db *database) error {
	n.changing.Lock()
	defer n.changing.Unlock()
	var encoded []byte
	err := db.writer.QueryRow(`SELECT list FROM radios`).Scan(&encoded)
	if known := n.current.Load(); errors.Is(err, sql.ErrNoRows) && known.list.Len() > 0 {
		return known.save(db)
	} else if errors.Is(err, sql.ErrNoRows) {
		return nil
	} else if err != nil {
		return err
	}
	list, err := radios.Decode(encoded)
	if err == nil {
		n.current.Store(newEdition(list))
	}
	return err
}

func (e *edition) save(db *database) error {
	_, err := db.writer.Exec(`INSERT OR REPLACE INTO radios VALUES (1, ?)`, e.encoded)
	return err
}

// Names never waits. The digest is the same on racks that have the same names.
func (s *Store) Names() (list *radios.List, digest string) {
	e := s.names.current.Load()
	return e.list, e.digest
}

// LoadedNames waits until the names have been read from the disk.
func (s *Store) LoadedNames(ctx context.Context) (*radios.List, error) {
	_, err := s.open(ctx)
	return s.names.current.Load().list, err
}

// ChangeNames saves the list that change returns, and then calls also, which may be nil. If any of the three fails,
// the names stay as they were.
func (s *Store) ChangeNames(ctx context.Context, change func(*radios.List) (*radios.List, error), also func() error) error {
	db, err := s.open(ctx)
	if err != nil {
		return err
	}
	s.names.changing.Lock()
	defer s.names.changing.Unlock()
	before := s.names.current.Load()
	list, err := change(before.list)
	if err != nil {
		return err
	}
	next := newEdition(list)
	if next.digest != before.digest {
		if err := next.save(db); err != nil {
			return err
		}
	}
	if also != nil {
		if err := also(); err != nil {
			return errors.Join(err, before.save(db))
		}
	}
	s.names.current.Store(next)
	s.options.Changed()
	return nil
}

// TakeNames merges another rack's names into this one's.
func (s *Store) TakeNames(ctx context.Context, ask Ask, rack string) error {
	var encoded []byte
	for digest := ""; ; {
		answer, err := ask(ctx, rack, Question{About: aboutNames, Offset: len(encoded)})
		if err != nil {
			return err
		}
		if digest != "" && answer.Digest != digest {
			return errors.New("its names changed meanwhile")
		}
		if len(answer.Names) == 0 {
			break
		}
		encoded, digest = append(encoded, answer.Names...), answer.Digest
	}
	theirs, err := radios.Decode(encoded)
	if err != nil {
		return err
	}
	return s.ChangeNames(ctx, func(ours *radios.List) (*radios.List, error) { return ours.Merge(theirs), nil }, nil)
}
