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
	Edit        Action = "edit"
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
	mu      sync.Mutex
}

// New returns the log in a file, which need not exist.
func New(path string) *Log { return &Log{path: path, maxSize: maxSize} }

// Append returns when the records are on the disk.
func (l *Log) Append(records ...Record) error {
	var lines []byte
	for _, record := range records {
		record.Version = version
		line, err := json.Marshal(record)
		if err != nil {
			return err
		}
		lines = append(append(lines, line...), '\n')
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if info, missing := os.Stat(l.path); missing == nil && info.Size()+int64(len(lines)) > l.maxSize {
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
	if isTorn(file) {
		lines = append([]byte{'\n'}, lines...)
	}
	_, err = file.Write(lines)
	return errors.Join(err, file.Sync(), file.Close())
}

// isTorn reports whether a crash or a full disk has left half a line, which must not spoil the next.
func isTorn(file *os.File) bool {
	last := []byte{'\n'}
	if info, err := file.Stat(); err == nil && info.Size() > 0 {
		_, _ = file.ReadAt(last, info.Size()-1) // the write that follows reports a broken file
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

// Newest returns up to limit records that have the text, in any case, and are wanted. It skips lines that are torn.
func (l *Log) Newest(limit int, text string, isWanted func(*Record) bool) (records []Record, err error) {
	for n := 0; n <= maxOld && len(records) < limit; n++ {
		path := l.path
		if n > 0 {
			path = fmt.Sprint(path, ".", n)
		}
		data, err := os.ReadFile(path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		for _, line := range slices.Backward(bytes.Split(data, []byte("\n"))) {
			var r Record
			if len(records) < limit && bytes.Contains(bytes.ToLower(line), bytes.ToLower([]byte(text))) && json.Unmarshal(line, &r) == nil && isWanted(&r) {
				records = append(records, r)
			}
		}
	}
	return records, nil
}
