package records

import (
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

const (
	fileName      = "records.db"
	applicationID = 0x526F4950 // "RoIP"
	maxReaders    = 4
)

// migrations[n] takes the schema from version n to n+1. Add to the end, and never change one that was released.
// Times are in Unix microseconds.
var migrations = []string{`
CREATE TABLE calls (
	started        INTEGER NOT NULL,
	talk           INTEGER NOT NULL, -- with part, the same on every rack
	part           INTEGER NOT NULL,
	ended          INTEGER NOT NULL,
	talkgroup      INTEGER NOT NULL,
	talkgroup_name TEXT NOT NULL,
	agency         TEXT NOT NULL,
	audience       TEXT NOT NULL,    -- the agencies that could hear it, each between commas
	member         TEXT NOT NULL,
	source         INTEGER NOT NULL,
	alias          TEXT NOT NULL,
	words          TEXT NOT NULL,    -- what a search for text looks at, in lower case
	rack           TEXT NOT NULL,
	codec          TEXT NOT NULL,
	priority       INTEGER NOT NULL,
	emergency      INTEGER NOT NULL,
	announcement   INTEGER NOT NULL,
	encrypted      INTEGER NOT NULL,
	reason         TEXT NOT NULL,
	frames         INTEGER NOT NULL, -- of 20 ms, like the next three
	repaired       INTEGER NOT NULL,
	concealed      INTEGER NOT NULL,
	longest_gap    INTEGER NOT NULL,
	gaps           INTEGER NOT NULL,
	tape           INTEGER NOT NULL,
	recorded       INTEGER NOT NULL  -- the frames of its tape that are in the table voice
) STRICT;
CREATE UNIQUE INDEX calls_by_id ON calls (talk, part);
CREATE INDEX calls_by_time ON calls (started);
CREATE INDEX calls_by_talkgroup ON calls (talkgroup, started);
CREATE INDEX calls_by_source ON calls (source, started);
CREATE INDEX calls_by_tape ON calls (tape) WHERE recorded > 0;

CREATE TABLE voice (
	tape   INTEGER NOT NULL, -- about when its call started
	first  INTEGER NOT NULL,
	frames INTEGER NOT NULL,
	data   BLOB NOT NULL     -- frames end to end; in Opus, each after two bytes of length
) STRICT;
CREATE UNIQUE INDEX voice_by_tape ON voice (tape, first);

CREATE TABLE log (
	time      INTEGER NOT NULL,
	id        INTEGER NOT NULL,
	kind      TEXT NOT NULL,
	rack      TEXT NOT NULL,
	alarm     TEXT NOT NULL,
	talkgroup INTEGER NOT NULL,
	agency    TEXT NOT NULL,
	audience  TEXT NOT NULL,
	subject   TEXT NOT NULL,
	text      TEXT NOT NULL,
	words     TEXT NOT NULL
) STRICT;
CREATE UNIQUE INDEX log_by_time ON log (time, id);

CREATE TABLE radios (id INTEGER PRIMARY KEY CHECK (id = 1), list BLOB NOT NULL) STRICT;
`, `
ALTER TABLE calls ADD COLUMN destination INTEGER NOT NULL DEFAULT 0 /* the radio of a private call, whose talkgroup is 0 */;
ALTER TABLE calls ADD COLUMN first_frame INTEGER /* in the numbers of its talk */;
ALTER TABLE calls ADD COLUMN refused INTEGER NOT NULL DEFAULT 0 /* it never had the floor */;
ALTER TABLE calls ADD COLUMN unplayed INTEGER NOT NULL DEFAULT 0;
ALTER TABLE calls ADD COLUMN splices INTEGER NOT NULL DEFAULT 0;
ALTER TABLE calls ADD COLUMN spliced INTEGER NOT NULL DEFAULT 0 /* the frames that are missing at the splices */;
ALTER TABLE calls ADD COLUMN peer INTEGER /* null is unknown, here and in the next three */;
ALTER TABLE calls ADD COLUMN ber REAL;
ALTER TABLE calls ADD COLUMN rssi INTEGER;
ALTER TABLE calls ADD COLUMN level REAL;
ALTER TABLE calls ADD COLUMN receivers TEXT /* JSON, if there were several */;
ALTER TABLE calls ADD COLUMN head_talk INTEGER /* with head_part, the call that this is a further piece of */;
ALTER TABLE calls ADD COLUMN head_part INTEGER;
ALTER TABLE calls ADD COLUMN head_offset INTEGER /* in frames, from the head's start */;
ALTER TABLE calls ADD COLUMN missed INTEGER NOT NULL DEFAULT 0 /* a listener lost frames, as far as this rack knows */;
CREATE INDEX calls_by_head ON calls (head_talk, head_part) WHERE head_talk IS NOT NULL;
CREATE INDEX refused_calls ON calls (started) WHERE refused;

CREATE TABLE deliveries (
	started   INTEGER NOT NULL, -- with talk, those of its call, which may have several rows here
	talk      INTEGER NOT NULL,
	last_sent INTEGER NOT NULL, -- to any leg or guest
	accounts  TEXT NOT NULL     -- JSON
) STRICT;
CREATE INDEX deliveries_by_call ON deliveries (started, talk);
`, `
CREATE TABLE messages (
	time      INTEGER NOT NULL,
	id        INTEGER NOT NULL, -- the same on every rack
	kind      TEXT NOT NULL,
	talkgroup INTEGER NOT NULL,
	source    INTEGER NOT NULL,
	called    INTEGER NOT NULL, -- the radio that it is for, or 0
	audience  TEXT NOT NULL,
	words     TEXT NOT NULL,
	revision  INTEGER NOT NULL, -- rises with each change of its fate
	body      TEXT NOT NULL     -- JSON, as the API gives it
) STRICT;
CREATE UNIQUE INDEX messages_by_id ON messages (id);
CREATE INDEX messages_by_time ON messages (time);
CREATE INDEX messages_by_kind ON messages (kind, time);
`}

// A database has one connection that writes, so that no writer waits for a lock, and a few that read.
type database struct{ writer, readers *sql.DB }

func connect(path string, connections int) (*sql.DB, error) {
	// A commit reaches the kernel, which is enough for a crash of roipd. A power cut may take the last few.
	options := url.Values{"_pragma": {"busy_timeout(5000)", "synchronous(normal)", "journal_size_limit(16777216)"}, "_txlock": {"immediate"}}
	db, err := sql.Open("sqlite", "file:"+strings.NewReplacer("%", "%25", "?", "%3F", "#", "%23").Replace(filepath.ToSlash(path))+"?"+options.Encode())
	if err == nil {
		db.SetMaxOpenConns(connections)
	}
	return db, err
}

func openDatabase(folder string, steps []string) (*database, error) {
	path := filepath.Join(folder, fileName)
	if err := createPrivate(path); err != nil {
		return nil, err
	}
	writer, err := connect(path, 1)
	if err != nil {
		return nil, err
	}
	db := &database{writer: writer}
	if err = migrate(writer, steps); err == nil {
		db.readers, err = connect(path, maxReaders)
	}
	if err != nil {
		return nil, errors.Join(err, writer.Close())
	}
	return db, nil
}

// createPrivate leaves alone a file that is there, since closing it would drop this process's locks on it.
func createPrivate(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if errors.Is(err, os.ErrExist) {
		return nil
	} else if err != nil {
		return err
	}
	return file.Close()
}

func (db *database) close() { _, _ = db.readers.Close(), db.writer.Close() } // all is committed

// migrate leaves the schema as it was, or at the latest version.
func migrate(db *sql.DB, steps []string) error {
	var application, version, tables int
	err := db.QueryRow(`SELECT *, (SELECT count(*) FROM sqlite_schema) FROM pragma_application_id, pragma_user_version`).Scan(&application, &version, &tables)
	switch {
	case err != nil:
		return err
	case application != applicationID && (tables > 0 || version != 0), version < 0:
		return fmt.Errorf("%s is another program's database; move it away", fileName)
	case version > len(steps):
		return fmt.Errorf("%s has schema version %d, and this roipd knows up to %d; upgrade roipd, or restore a backup", fileName, version, len(steps))
	}
	if _, err = db.Exec(`PRAGMA auto_vacuum = incremental; PRAGMA journal_mode = wal`); err != nil || version == len(steps) {
		return err
	}
	return transact(db, func(tx *sql.Tx) error {
		for i, step := range steps[version:] {
			if _, err := tx.Exec(step); err != nil {
				return fmt.Errorf("moving %s to schema version %d: %w", fileName, version+i+1, err)
			}
		}
		_, err := tx.Exec(fmt.Sprintf(`PRAGMA application_id = %d; PRAGMA user_version = %d`, applicationID, len(steps)))
		return err
	})
}

func transact(db *sql.DB, do func(tx *sql.Tx) error) error {
	tx, err := db.Begin()
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // it fails after a commit
	if err := do(tx); err != nil {
		return err
	}
	return tx.Commit()
}

func isDamage(err error) bool {
	var cause *sqlite.Error
	return errors.As(err, &cause) && (cause.Code()&0xFF == sqlite3.SQLITE_CORRUPT || cause.Code()&0xFF == sqlite3.SQLITE_NOTADB)
}

const damagedPrefix = "damaged-"

// setAside keeps a damaged database for whoever wants to recover it, and makes room for a new one.
func setAside(folder string, now time.Time) error {
	from, to := filepath.Join(folder, fileName), filepath.Join(folder, damagedPrefix+now.UTC().Format("20060102T150405.000")+".db")
	_, _ = os.Rename(from+"-wal", to+"-wal"), os.Remove(from+"-shm") // there may be none
	return os.Rename(from, to)
}

// findFiles is filepath.Glob for a folder whose name may have any character.
func findFiles(folder, prefix, suffix string) (paths []string) {
	entries, _ := os.ReadDir(folder) // a folder that cannot be read is reported by opening the database
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), prefix) && strings.HasSuffix(entry.Name(), suffix) {
			paths = append(paths, filepath.Join(folder, entry.Name()))
		}
	}
	return paths
}
