package audit

import (
	"log/slog"
	"path/filepath"
	"time"

	"github.com/roipd/roipd/rack/internal/store"
)

// A Recorder writes a rack's acts to its audit log, and to its ordinary log.
type Recorder struct {
	*Log
	rack string
	log  *slog.Logger
	save *store.Job
}

// NewRecorder keeps the audit log in the state folder.
func NewRecorder(rack, folder string, saver *store.Saver, log *slog.Logger) *Recorder {
	r := &Recorder{Log: New(filepath.Join(folder, "audit.jsonl")), rack: rack, log: log}
	r.save = saver.Job("the audit log", 0, r.Flush)
	return r
}

// Record waits for the disk. It returns no error, since an act may be urgent and is done all the same.
func (r *Recorder) Record(records ...Record) {
	r.note(records...)
	_ = r.save.Now() // it is tried again
}

// RecordLater is Record for a caller that must not wait for the disk.
func (r *Recorder) RecordLater(record Record) {
	r.note(record)
	r.save.Soon()
}

func (r *Recorder) note(records ...Record) {
	for i := range records {
		one := &records[i]
		one.Time, one.Rack = time.Now().UTC(), r.rack
		fields := []any{"action", string(one.Action), "by", one.By, "from", one.From, "talkgroups", one.TalkGroups}
		if one.Talker != nil {
			fields = append(fields, "member", one.Talker.Member, "source", one.Talker.Source)
		} else if one.Emergency != nil {
			fields = append(fields, "member", one.Emergency.Member, "source", one.Emergency.Source)
		}
		if one.Subject != "" {
			fields = append(fields, "subject", one.Subject)
		}
		if one.Reason != "" {
			fields = append(fields, "reason", one.Reason)
		}
		r.log.Info("audit", fields...)
	}
	if !r.Add(records...) {
		r.log.Error("the audit log is too far behind, and misses a record")
	}
}
