package records

import (
	"database/sql"
	"math"
	"time"
)

// Each step removes no more than this, so that new calls are written in between.
const (
	pruneChunks = 256
	pruneRows   = 2000
	// sparePages stay in the file for what comes next, and as many are given back to the disk in one step.
	sparePages = 1024
)

// prune takes one step toward the limits, and returns the size of the database. For size it removes the oldest
// recordings first, then positions, and other records only when none of those is left.
func (w *writer) prune(db *sql.DB, now time.Time) (size int64, err error) {
	var pages, free, pageSize int64
	if err = db.QueryRow(`SELECT * FROM pragma_page_count, pragma_freelist_count, pragma_page_size`).Scan(&pages, &free, &pageSize); err != nil {
		return 0, err
	}
	size, w.hasExcess = pages*pageSize, false
	limits := w.limits.Load()
	if limits == nil {
		return size, nil
	}
	if w.refused >= pruneRows/2 {
		w.refused = 0
		if err = removeRefused(db); err != nil {
			return size, err
		}
	}
	var voice, calls, entries, messages, positions sql.NullInt64
	if err = db.QueryRow(`SELECT (SELECT min(tape) FROM voice), (SELECT min(started) FROM calls), (SELECT min(time) FROM log),
		(SELECT min(time) FROM messages), (SELECT min(time) FROM messages WHERE kind = 'position')`).Scan(&voice, &calls, &entries, &messages, &positions); err != nil {
		return size, err
	}
	voiceEnd, recordsEnd := now.Add(-min(limits.Keep, limits.KeepRecordings)).UnixMicro(), now.Add(-limits.Keep).UnixMicro()
	isOlder := func(oldest sql.NullInt64, end int64) bool { return oldest.Valid && oldest.Int64 < end }
	excess := (pages-free)*pageSize - int64(len(w.names.current.Load().encoded)) - limits.MaxSize
	switch {
	case isOlder(voice, voiceEnd):
		err = removeVoice(db, voiceEnd, pruneChunks)
	case isOlder(calls, recordsEnd), isOlder(entries, recordsEnd), isOlder(messages, recordsEnd):
		err = removeRecords(db, recordsEnd)
	case excess > 0 && voice.Valid:
		err = removeVoice(db, math.MaxInt64, min(excess/chunkSize+1, pruneChunks))
	case excess > 0 && positions.Valid:
		_, err = db.Exec(`DELETE FROM messages WHERE rowid IN (SELECT rowid FROM messages WHERE kind = 'position' ORDER BY time LIMIT ?)`, min(excess/256+1, pruneRows))
	case excess > 0 && (calls.Valid || entries.Valid || messages.Valid):
		err = removeOldestRecords(db, min(excess/256+1, pruneRows))
	case free > sparePages || free > 0 && size > limits.MaxSize:
		if _, err = db.Exec(`PRAGMA incremental_vacuum(1024)`); err == nil {
			var left int64
			err = db.QueryRow(`PRAGMA freelist_count`).Scan(&left)
			w.hasExcess = left < free
		}
		return size, err
	default:
		return size, nil
	}
	w.hasExcess = err == nil
	return size, err
}

// removeVoice removes whole tapes from before end, the oldest first, until so many chunks are gone.
func removeVoice(db *sql.DB, end, chunks int64) error {
	return transact(db, func(tx *sql.Tx) error {
		var last int64
		err := tx.QueryRow(`SELECT max(tape) FROM (SELECT tape FROM voice WHERE tape < ? ORDER BY tape LIMIT ?)`, end, chunks).Scan(&last)
		if err == nil {
			_, err = tx.Exec(`DELETE FROM voice WHERE tape <= ?1; UPDATE calls SET recorded = 0 WHERE tape <= ?1 AND recorded > 0`, last)
		}
		return err
	})
}

func removeRecords(db *sql.DB, end int64) error {
	_, err := db.Exec(`DELETE FROM calls WHERE rowid IN (SELECT rowid FROM calls WHERE started < ?1 ORDER BY started LIMIT ?2);
		DELETE FROM log WHERE rowid IN (SELECT rowid FROM log WHERE time < ?1 ORDER BY time LIMIT ?2);
		DELETE FROM messages WHERE rowid IN (SELECT rowid FROM messages WHERE time < ?1 ORDER BY time LIMIT ?2);
		DELETE FROM deliveries WHERE started < coalesce((SELECT min(started) FROM calls), ?1)`, end, pruneRows)
	return err
}

// maxRefused talks are kept, and a few more, so that a flood of them pushes out no call.
const maxRefused = 20_000

func removeRefused(db *sql.DB) error {
	const excess = `FROM calls INDEXED BY refused_calls WHERE refused ORDER BY started DESC LIMIT -1 OFFSET ?1`
	return transact(db, func(tx *sql.Tx) error {
		_, err := tx.Exec(`DELETE FROM deliveries WHERE (started, talk) IN (SELECT started, talk `+excess+`);
			DELETE FROM calls WHERE rowid IN (SELECT rowid `+excess+`)`, maxRefused)
		return err
	})
}

func removeOldestRecords(db *sql.DB, count int64) error {
	var last int64
	err := db.QueryRow(`SELECT max(started) FROM (SELECT started FROM calls UNION ALL SELECT time FROM log UNION ALL SELECT time FROM messages ORDER BY 1 LIMIT ?)`, count).Scan(&last)
	if err != nil {
		return err
	}
	return removeRecords(db, last+1)
}
