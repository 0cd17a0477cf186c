package messages

import (
	"time"

	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/records"
)

const (
	// A rack revises its own record by ownStep, and another that gives it up by one. So the handler has the last word if
	// it was only cut off.
	ownStep = 2
	// watchInterval is how often the rack that has a waiting message is looked for.
	watchInterval = time.Second
)

// takeRecord keeps the record of a message that another rack handles.
func (s *Service) takeRecord(handler string, record *records.Message) {
	s.options.Records.AddMessage(*record)
	s.options.Publish(s.eventOf(record))
	delete(s.watched, record.Key)
	if record.State == api.MessageWaiting {
		s.watched[record.Key] = record
		s.watch(handler, record)
	}
}

// watch gives a waiting message up once its handler is lost, or has forgotten it in a quick restart.
func (s *Service) watch(handler string, waiting *records.Message) {
	s.after(watchInterval, func() {
		switch {
		case s.watched[waiting.Key] != waiting:
			return
		case s.options.Cluster.IsReachable(handler) && time.Since(waiting.Time) < records.MessageLife:
			s.watch(handler, waiting)
			return
		}
		delete(s.watched, waiting.Key)
		record := *waiting
		record.State, record.Reason = api.MessageUnknown, missStopped
		record.Revision++
		s.options.Records.AddMessage(record)
		event := s.eventOf(&record)
		s.options.Publish(event)
		if s.firstReachable() == s.options.Rack {
			s.options.Notify(event)
			s.log(&record.Message)
		}
	})
}
