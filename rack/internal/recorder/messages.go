package recorder

import (
	"errors"
	"slices"
	"time"

	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/records"
	"github.com/roipd/roipd/rack/internal/route"
)

var messageParameters = slices.Concat(spanParameters, []route.Parameter{
	{Name: "radio", Meaning: "the ID of the source, or of the radio that it is for"}, {Name: "kind", Meaning: "that of the messages"},
	{Name: "text", Meaning: "part of the text, or of the name of a member or radio"},
}, pageParameters)

// AddMessage may be called under any lock.
func (s *Recorder) AddMessage(m records.Message) { s.Store.AddMessage(m) }

func (s *Recorder) messages(c *route.Caller, q search) (api.MessagePage, error) {
	page, err := q.Messages(c.Context(), q.before, q.limit)
	for i := range page.Messages {
		page.Messages[i].Name = s.RadioName(page.Messages[i].Source)
	}
	return page, err
}

// message looks twice, since one that has just been sent may not be on the disk yet.
func (s *Recorder) message(c *route.Caller, q search) (api.Message, error) {
	const writeTime = 300 * time.Millisecond
	m, err := q.Message(c.Context(), c.PathValue("message"))
	if errors.Is(err, records.ErrNoMessage) {
		time.Sleep(writeTime)
		m, err = q.Message(c.Context(), c.PathValue("message"))
	}
	m.Name = s.RadioName(m.Source)
	return m, q.explainAbsence(err)
}
