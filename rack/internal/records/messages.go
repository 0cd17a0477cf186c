package records

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/roipd/roipd/rack/api"
)

// MessageLife is longer than any message waits. One that is stored as waiting after it was left so by a rack that died.
const MessageLife = 10 * time.Minute

// ErrNoMessage is for an ID that no rack has.
var ErrNoMessage = errors.New("there is no such message")

var messagesTable = table{"messages", "time", "id", "0 + 0"}

// Message is the record of one. Every rack has it, and the highest Revision is the true one.
type Message struct {
	api.Message
	Key      Key      `json:"key"`
	Audience Audience `json:"audience"`
	Revision int      `json:"revision"`
}

// NewMessage gives a message its ID.
func NewMessage(m api.Message) Message {
	key := Key{Time: m.Time.UnixMicro(), ID: rand.Int64()}
	m.ID = key.name().String()
	return Message{Message: m, Key: key}
}

// AddMessage takes a message, or a later revision of one.
func (s *Store) AddMessage(m Message) {
	if !s.offer(item{message: &m}) {
		s.lose(&s.lostCalls, 1)
	}
}

func insertMessage(tx *sql.Tx, m *Message) error {
	body, err := json.Marshal(m.Message)
	if err != nil {
		return nil //nolint:nilerr // only a time that is out of range fails, and the rest of the batch must not
	}
	var called uint32
	if m.Private {
		called = m.Destination
	}
	_, err = tx.Exec(`INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
		SET audience = excluded.audience, revision = excluded.revision, body = excluded.body WHERE excluded.revision > revision`,
		m.Key.Time, m.Key.ID, m.Kind, m.TalkGroup, m.Source, called, m.Audience, words(m.Text, m.Member, m.Detail), m.Revision, string(body))
	return err
}

func (r *reading) message(rows *sql.Rows) error {
	var m Message
	var body []byte
	err := r.scan(rows, &m.Revision, &body)
	if m.Key = r.last; err == nil {
		err = json.Unmarshal(body, &m.Message)
	}
	r.answer.Messages = append(r.answer.Messages, m)
	return err
}

const messageColumns = `revision, body`

// messageCopy reads the one message that is asked for.
func (r *reading) messageCopy(q Question) error {
	var c conditions
	for _, n := range q.Copies {
		c.add("id = ?", n[0])
	}
	if err := r.scanned(&c, q.Filter, messagesTable); err != nil {
		return err
	}
	return r.each(r.message, `SELECT `+messagesTable.key()+`, `+messageColumns+` FROM messages`+c.String()+` LIMIT 1`, c.values...)
}

// latest returns each message of the replies once.
func latest(replies []reply) (found []keyed[api.Message]) {
	known := map[Key]*Message{}
	for _, r := range replies {
		for i := range r.Messages {
			if m := &r.Messages[i]; known[m.Key] == nil || m.Revision > known[m.Key].Revision {
				known[m.Key] = m
			}
		}
	}
	for key, m := range known {
		if m.State == api.MessageWaiting && time.Since(m.Time) > MessageLife {
			m.State = api.MessageUnknown
		}
		found = append(found, keyed[api.Message]{key, m.Message})
	}
	return found
}

// Messages returns a page, without the radios' names.
func (s *Search) Messages(ctx context.Context, before *Key, limit int) (api.MessagePage, error) {
	messages, next, err := fill(ctx, s, aboutMessages, before, limit, func(replies []reply) ([]keyed[api.Message], error) { return latest(replies), nil })
	return api.MessagePage{Messages: messages, Next: next.page(), Missing: s.Missing()}, err
}

// Message returns one, without its radio's name.
func (s *Search) Message(ctx context.Context, id string) (api.Message, error) {
	n, ok := parseName(id)
	if !ok {
		return api.Message{}, ErrNoMessage
	}
	replies, err := s.askAll(ctx, Question{About: aboutMessage, Filter: s.filter, Copies: []name{n}})
	if found := latest(replies); len(found) > 0 {
		return found[0].value, nil
	} else if err == nil {
		err = ErrNoMessage
	}
	return api.Message{}, err
}
