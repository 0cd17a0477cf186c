package configsync

import (
	"fmt"
	"reflect"
	"sync"
	"time"

	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/revision"
	"github.com/roipd/roipd/rack/internal/shared"
)

const maxConflictAlarms = 16

// report is what this rack's entry in the table is made from, besides its revision.
type report struct {
	mu      sync.Mutex
	refused revision.Digest
	// trouble concerns a revision, and fileTrouble this rack's own file.
	trouble, fileTrouble string
}

// publish writes the rack's entry, if it has changed.
func (s *Service) publish() {
	s.report.mu.Lock()
	defer s.report.mu.Unlock()
	own := shared.ConfigReport{Refused: s.report.refused}
	own.Revision, _ = s.file.Current()
	conflicts := s.file.Conflicts()
	for _, path := range conflicts[:min(len(conflicts), maxConflictAlarms)] {
		own.Alarms = append(own.Alarms, api.Alarm{Kind: api.ConfigConflict, Text: fmt.Sprintf(
			"an edit on rack %s lost to another rack's; take what you need from %s, and remove it", s.rack, path)})
	}
	troubles := []string{s.report.trouble, s.report.fileTrouble}
	if !s.file.IsWritten() && s.save.Err() != nil {
		troubles = append(troubles, fmt.Sprintf("rack %s runs revision %d but cannot write it: %v", s.rack, own.Revision.Number, s.save.Err()))
	}
	for _, trouble := range troubles {
		if trouble != "" {
			own.Alarms = append(own.Alarms, api.Alarm{Kind: api.ConfigRefused, Text: trouble})
		}
	}
	s.options.Table.Configs.Update(s.rack, time.Now(), func(before *shared.ConfigReport) *shared.ConfigReport {
		if reflect.DeepEqual(before, &own) {
			return before
		}
		s.options.AlarmsChanged()
		return &own
	})
}

func (s *Service) runsInPart(cause error) {
	current, _ := s.file.Current()
	s.setTrouble("", fmt.Sprintf("rack %s runs only part of revision %d: %v", s.rack, current.Number, cause))
}

func (s *Service) setTrouble(refused revision.Digest, trouble string) {
	s.report.mu.Lock()
	defer s.report.mu.Unlock()
	if trouble != "" && trouble != s.report.trouble {
		s.options.Log.Error("a revision of the config is not in effect", "error", trouble)
	}
	s.report.refused, s.report.trouble = refused, trouble
}

func (s *Service) setFileTrouble(trouble string) {
	s.report.mu.Lock()
	defer s.report.mu.Unlock()
	s.report.fileTrouble = trouble
}
