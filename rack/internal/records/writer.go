package records

import (
	"database/sql"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/roipd/roipd/codec"
)

// maxBatch keeps one commit short.
const maxBatch = 4096

// writer is the one goroutine that waits for the disk.
type writer struct {
	*Store
	// batch is what is being written, or could not be.
	batch   []item
	failure error
	// hasExcess means that more is to be removed.
	hasExcess bool
	// lost is how much had been lost at lostAt.
	lost   uint64
	lostAt time.Time

	brokenOff brokenOff
	silences  silences
	// forgottenAt is when those two were last rid of what is too old.
	forgottenAt time.Time
	// refused counts the refused talks that were written since their number was last checked.
	refused int
}

func (w *writer) run() {
	defer close(w.done)
	w.work()
	close(w.tried)
	for w.wait() {
		w.work()
	}
	for w.work(); len(w.queue) > 0 && w.failure == nil; {
		w.work()
	}
	if db := w.db.Swap(nil); db != nil {
		db.close()
	}
}

// wait reports whether the store is still open.
func (w *writer) wait() bool {
	pause := gatherTime
	switch {
	case w.failure != nil:
		pause = retryTime
	case w.hasExcess, len(w.queue) >= maxBatch:
		pause = time.Millisecond // others use the connection too
	default:
		select {
		case first := <-w.queue:
			w.batch = append(w.batch, first)
		case <-w.tidy:
		case <-time.After(tidyTime):
		case <-w.stop:
		}
	}
	select {
	case <-time.After(pause):
		return true
	case <-w.stop:
		return false
	}
}

func (w *writer) work() {
	slow := time.AfterFunc(slowTime, func() {
		w.isSlow.Store(true)
		w.options.Changed()
	})
	for range min(len(w.queue), maxBatch) {
		w.batch = append(w.batch, <-w.queue)
	}
	before := w.failure
	size, err := w.attempt()
	if isDamage(err) {
		if db := w.db.Swap(nil); db != nil {
			db.close()
		}
		w.options.Log.Error("the records are damaged; they are set aside, and new ones begun", "error", err)
		if err = setAside(w.options.Folder, time.Now()); err == nil {
			size, err = w.attempt()
		}
	}
	if w.failure = err; err != nil {
		w.shed()
	}
	if err != nil && before == nil {
		w.options.Log.Error("records cannot be written; calls go on", "error", err)
	} else if err == nil && before != nil {
		w.options.Log.Info("records are written again")
	}
	slow.Stop()
	w.report(size)
}

// attempt writes the batch and removes some of the excess. It returns the size of the database.
func (w *writer) attempt() (size int64, err error) {
	db := w.db.Load()
	if db == nil {
		if db, err = openDatabase(w.options.Folder, migrations); err != nil {
			return 0, err
		}
		if err = errors.Join(w.names.load(db), w.brokenOff.load(db.writer, time.Now())); err != nil {
			db.close()
			return 0, err
		}
		for _, path := range findFiles(w.options.Folder, backupPrefix, "") {
			_ = os.Remove(path) // a crash left it
		}
		w.db.Store(db)
		w.options.Changed()
	}
	if len(w.batch) > 0 {
		err = transact(db.writer, w.insert)
	} else if w.failure != nil {
		_, err = db.writer.Exec(`INSERT OR REPLACE INTO voice VALUES (0, 0, 0, zeroblob(?))`, chunkSize) // is there room again?
	}
	if err == nil {
		w.finishBatch()
	}
	size, pruneErr := w.prune(db.writer, time.Now()) // also when the disk is full, for which it may be the cure
	if err == nil {
		err = pruneErr
	}
	return size, err
}

func (w *writer) insert(tx *sql.Tx) error {
	calls, callsErr := tx.Prepare(`INSERT OR IGNORE INTO calls VALUES (` + strings.Repeat("?, ", 25) +
		`(SELECT coalesce(sum(frames), 0) FROM voice WHERE tape = ?25), ` + strings.Repeat("?, ", 14) + `0)`)
	voice, voiceErr := tx.Prepare(`INSERT OR IGNORE INTO voice VALUES (?, ?, ?, ?)`)
	entries, entriesErr := tx.Prepare(`INSERT OR IGNORE INTO log VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`)
	deliveries, deliveriesErr := tx.Prepare(`INSERT INTO deliveries VALUES (?, ?, ?, ?)`)
	err := errors.Join(callsErr, voiceErr, entriesErr, deliveriesErr) // the statements end with the transaction
	var silentSince time.Time
	for _, i := range w.batch {
		switch e := i.entry; {
		case err != nil:
			return err
		case i.call != nil:
			err = w.insertCall(tx, calls, i.call)
		case i.message != nil:
			err = insertMessage(tx, i.message)
		case i.deliveries != nil:
			err = w.insertDeliveries(tx, deliveries, i.deliveries)
		case i.silence != nil && i.silence.IsOver:
			w.silences.end(i.silence)
		case i.silence != nil:
			if w.silences.add(i.silence); silentSince.IsZero() || i.silence.LastHeard.Before(silentSince) {
				silentSince = i.silence.LastHeard
			}
		case e != nil:
			_, err = entries.Exec(e.Key.Time, e.Key.ID, e.Kind, e.Rack, e.Alarm, e.TalkGroup, e.Agency, e.Audience, e.Subject, e.Text,
				words(e.Subject, e.Text, string(e.Alarm)))
		default:
			_, err = voice.Exec(i.chunk.tape, i.chunk.First, i.chunk.frames, i.chunk.Data)
		}
	}
	if err == nil && !silentSince.IsZero() {
		err = w.markStored(tx, silentSince)
	}
	return err
}

func (w *writer) insertCall(tx *sql.Tx, insert *sql.Stmt, c *Call) error {
	if c.Encrypted && c.Tape != 0 {
		if _, err := tx.Exec(`DELETE FROM voice WHERE tape = ?`, c.Tape); err != nil {
			return err
		}
	}
	if c.Refused {
		w.refused++
	}
	var headTalk, headPart, headOffset *int64
	if w.brokenOff.link(c); c.Link != nil {
		headTalk, headPart, headOffset = &c.Link.Head[0], &c.Link.Head[1], &c.Link.Offset
	}
	var receivers *string
	if len(c.Receivers) > 0 {
		receivers = new(asJSON(c.Receivers))
	}
	_, err := insert.Exec(c.Key.Time, c.Key.ID, c.Key.Part, c.Ended.UnixMicro(), c.TalkGroup, c.TalkGroupName, c.Agency, c.Audience,
		c.Member, c.Source, c.Alias, c.words(), c.Rack, c.Codec, c.Priority, c.Emergency,
		c.Announcement, c.Encrypted, c.Reason, c.Frames, c.Repaired, c.Concealed, framesIn(c.LongestGapSeconds), c.Gaps, c.Tape, c.Destination,
		c.First, c.Refused, c.Unplayed, c.Splices, framesIn(c.SplicedSeconds), c.Peer, c.BER, c.RSSI, c.Level, receivers, headTalk, headPart, headOffset)
	return err
}

func (c *Call) words() string {
	if c.Private {
		return words(c.TalkGroupName, c.Member, c.Alias, fmt.Sprint(c.Destination))
	}
	return words(c.TalkGroupName, c.Member, c.Alias)
}

func words(texts ...string) string { return strings.ToLower(strings.Join(texts, "\n")) }

const framesPerSecond = float64(time.Second / codec.FrameDuration)

func framesIn(seconds float64) int { return int(seconds*framesPerSecond + 0.5) }
func secondsIn(frames int) float64 { return float64(frames) / framesPerSecond }

func (w *writer) finishBatch() {
	for _, i := range w.batch {
		if i.chunk != nil {
			w.chunks.put(i.chunk)
		} else if i.call != nil {
			w.written.Add(1)
		}
	}
	if now := time.Now(); now.Sub(w.forgottenAt) >= tidyTime {
		w.forgottenAt = now
		w.brokenOff.forget(now)
		w.silences.forget(now)
	}
	clear(w.batch)
	w.batch = w.batch[:0]
}

// shed keeps, of what could not be written, the newest calls and entries and no voice.
func (w *writer) shed() {
	for range len(w.queue) {
		w.batch = append(w.batch, <-w.queue)
	}
	w.batch = slices.DeleteFunc(w.batch, func(i item) bool {
		if i.chunk != nil {
			w.lose(&w.lostFrames, i.chunk.frames)
			w.chunks.put(i.chunk)
		}
		return i.chunk != nil
	})
	if excess := len(w.batch) - maxWaiting; excess > 0 {
		w.lose(&w.lostCalls, excess)
		w.batch = slices.Delete(w.batch, 0, excess)
	}
}

// report makes known how the work went.
func (w *writer) report(size int64) {
	next := health{failure: w.failure, size: size, disk: measureDisk(w.options.Folder)}
	if damaged := findFiles(w.options.Folder, damagedPrefix, ".db"); len(damaged) > 0 {
		next.damaged = damaged[0]
	}
	limits := w.limits.Load()
	isLow := limits != nil && next.disk.Size > 0 && next.disk.Free < limits.MinFree
	if w.isLow.Load() && limits != nil {
		isLow = next.disk.Free < limits.MinFree+limits.MinFree/8 // or the alarm would flap
	}
	hasChanged := w.isLow.Swap(isLow) != isLow
	if lost := w.lostCalls.Load() + w.lostFrames.Load(); lost != w.lost {
		w.lost, w.lostAt = lost, time.Now()
	} else if time.Since(w.lostAt) >= tidyTime && w.hasLostLately.Swap(false) {
		hasChanged = true
	}
	w.mu.Lock()
	before := w.health
	w.health = next
	w.mu.Unlock()
	if w.isSlow.Swap(false) || hasChanged || (before.failure == nil) != (next.failure == nil) || before.damaged != next.damaged {
		w.options.Changed()
	}
}
