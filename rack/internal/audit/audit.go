// Package audit keeps the record of logins, refusals and changes: a line of JSON for each act, in files of bounded size.
package audit

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
)

const (
	version = 1
	// A file that would pass maxSize is renamed to end in .1, and so on up to maxOld.
	maxSize = 4 << 20
	maxOld  = 4
	// maxWaiting records are kept in memory for a disk that refuses them, and maxBatch are written at once.
	maxWaiting = 32768
	maxBatch   = 1024
)

// Action says what was done.
type Action string

// The actions.
const (
	Revoke      Action = "revoke"
	Override    Action = "override"
	Patch       Action = "patch"
	Unpatch     Action = "unpatch"
	Acknowledge Action = "acknowledge"
	Login       Action = "login"
	Logout      Action = "logout"
	Refusal     Action = "refusal"
	Drain       Action = "drain"
	Undrain     Action = "undrain"
	PeerLogout  Action = "peer_logout"
	Edit        Action = "edit"
	Listen      Action = "listen"
	Recording   Action = "recording"
	Export      Action = "export"
	Gap         Action = "gap"
)

// A Record is one act.
type Record struct {
	Version int       `json:"version"`
	Time    time.Time `json:"time"`
	Rack    string    `json:"rack"`
	Action  Action    `json:"action"`
	// By is the account or unit, Agency its agency, and From the address of the request.
	By     string `json:"by"`
	Agency string `json:"agency,omitempty"`
	From   string `json:"from,omitempty"`
	// Subject is what the act concerns, if that is not a talk group.
	Subject    string           `json:"subject,omitempty"`
	TalkGroups []bridge.GroupID `json:"talkgroups,omitempty"`
	// Priority is the supervisor's.
	Priority  *bridge.Priority `json:"priority,omitempty"`
	Talker    *api.Talker      `json:"talker,omitempty"`
	Emergency *api.Emergency   `json:"emergency,omitempty"`
	Reason    string           `json:"reason,omitempty"`
}

// A Log is safe for concurrent use. It holds no file open, so its files may be moved away at any time.
type Log struct {
	path    string
	maxSize int64
	writing sync.Mutex

	mu      sync.Mutex
	waiting []Record
	missed  int
}

// New returns the log in a file, which need not exist.
func New(path string) *Log { return &Log{path: path, maxSize: maxSize} }

// Add keeps records until a Flush succeeds, and does not touch the disk. It reports whether all had room.
func (l *Log) Add(records ...Record) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	room := max(maxWaiting-len(l.waiting), 0)
	for _, record := range records[:min(len(records), room)] {
		record.Version = version
		l.waiting = append(l.waiting, record)
	}
	l.missed += max(len(records)-room, 0)
	return len(records) <= room
}

// Flush returns nil when all that was added is on the disk.
func (l *Log) Flush() error {
	l.writing.Lock()
	defer l.writing.Unlock()
	for {
		batch := l.nextBatch()
		if len(batch) == 0 {
			return nil
		}
		if err := l.write(batch); err != nil {
			return err
		}
		l.mu.Lock()
		l.waiting = slices.Clone(l.waiting[len(batch):])
		l.mu.Unlock()
	}
}

// nextBatch also marks the place at which records were missed, so that the log does not look whole.
func (l *Log) nextBatch() []Record {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.missed > 0 && len(l.waiting) < maxWaiting {
		l.waiting = append(l.waiting, Record{
			Version: version, Time: time.Now().UTC(), Action: Gap, By: "roipd",
			Reason: fmt.Sprintf("%d acts were not recorded, since the log could not be written", l.missed),
		})
		l.missed = 0
	}
	return l.waiting[:min(len(l.waiting), maxBatch)]
}

func (l *Log) write(records []Record) error {
	var lines []byte
	for _, record := range records {
		line, _ := json.Marshal(record) // it holds nothing that JSON cannot
		lines = append(append(lines, line...), '\n')
	}
	if info, missing := os.Stat(l.path); missing == nil && info.Size() > 0 && info.Size()+int64(len(lines)) > l.maxSize {
		if err := l.rotate(); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(filepath.Dir(l.path), 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(l.path, os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer file.Close() //nolint:errcheck // it is synced
	before, err := file.Stat()
	if err != nil {
		return err
	}
	if isTorn(file, before.Size()) {
		lines = append([]byte{'\n'}, lines...)
	}
	_, err = file.Write(lines)
	if err = errors.Join(err, file.Sync()); err != nil {
		_ = file.Truncate(before.Size()) // or the next attempt would repeat what fitted
	}
	return err
}

// isTorn reports whether a crash has left half a line, which must not spoil the next.
func isTorn(file *os.File, size int64) bool {
	last := []byte{'\n'}
	if size > 0 {
		_, _ = file.ReadAt(last, size-1) // the write that follows reports a broken file
	}
	return last[0] != '\n'
}

func (l *Log) rotate() error {
	for n := maxOld; n > 1; n-- {
		if err := os.Rename(fmt.Sprint(l.path, ".", n-1), fmt.Sprint(l.path, ".", n)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return os.Rename(l.path, l.path+".1")
}

// Newest returns up to limit records that have the text, in any case, and are wanted. It includes those that wait for
// the disk, and skips lines that are torn.
func (l *Log) Newest(limit int, text string, isWanted func(*Record) bool) (records []Record, err error) {
	lower := bytes.ToLower([]byte(text))
	take := func(line []byte) {
		var r Record
		if len(records) < limit && bytes.Contains(bytes.ToLower(line), lower) && json.Unmarshal(line, &r) == nil && isWanted(&r) {
			records = append(records, r)
		}
	}
	l.writing.Lock()
	l.mu.Lock()
	waiting := l.waiting
	l.mu.Unlock()
	data, err := os.ReadFile(l.path) // under the lock, so that no record is both here and among those that wait
	l.writing.Unlock()
	for _, record := range slices.Backward(waiting) {
		line, _ := json.Marshal(record) // as in write
		take(line)
	}
	for n := 0; n <= maxOld && len(records) < limit; n++ {
		if n > 0 {
			data, err = os.ReadFile(fmt.Sprint(l.path, ".", n))
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		for _, line := range slices.Backward(bytes.Split(data, []byte("\n"))) {
			take(line)
		}
	}
	return records, nil
}
