package peers

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/rack/internal/trunk"
)

const (
	// requestMark starts a request or its answer, and holds the version.
	requestMark = "post1 "
	maxAnswer   = 16 << 20
	// maxAnswering bounds the requests that are worked on at once.
	maxAnswering = 32
	// AnswerTime is how long another rack is waited for.
	AnswerTime = 3 * time.Second
)

// A Topic is a question that racks can put to each other, with the JSON types of it and of its answer.
type Topic[Question, Answer any] string

// message is a request or an answer, as it travels.
type message struct {
	From  string          `json:"from"`
	ID    uint64          `json:"id"`
	Topic string          `json:"topic,omitempty"` // empty in an answer
	Error string          `json:"error,omitempty"`
	Body  json.RawMessage `json:"body,omitempty"`
}

type requests struct {
	answering chan struct{}

	mu       sync.Mutex
	handlers map[string]func(from string, question []byte) ([]byte, error)
	waiting  map[uint64]chan message
}

func newRequests() requests {
	return requests{
		answering: make(chan struct{}, maxAnswering),
		handlers:  map[string]func(string, []byte) ([]byte, error){}, waiting: map[uint64]chan message{},
	}
}

// Serve says how this rack answers. Each question has a goroutine of its own.
func (t Topic[Question, Answer]) Serve(l *Link, do func(from string, question Question) (Answer, error)) {
	l.requests.mu.Lock()
	defer l.requests.mu.Unlock()
	l.requests.handlers[string(t)] = func(from string, body []byte) ([]byte, error) {
		var question Question
		if err := json.Unmarshal(body, &question); err != nil {
			return nil, err
		}
		answer, err := do(from, question)
		if err != nil {
			return nil, err
		}
		return json.Marshal(answer)
	}
}

// Ask waits up to AnswerTime, and the link's delay, for the answer of one rack, which may be this one.
func (t Topic[Question, Answer]) Ask(ctx context.Context, l *Link, rack string, question Question) (answer Answer, err error) {
	body, err := json.Marshal(question)
	if err == nil {
		body, err = l.exchange(ctx, rack, message{From: l.Self(), ID: rand.Uint64(), Topic: string(t), Body: body})
	}
	if err != nil {
		return answer, fmt.Errorf("rack %s: %w", rack, err)
	}
	return answer, json.Unmarshal(body, &answer)
}

// Gather asks every rack of the site at once, this one too. It joins their lists in the order of the racks' names, and
// also returns the racks that did not answer.
func Gather[Question, Item any](ctx context.Context, l *Link, t Topic[Question, []Item], question Question) (all []Item, missing []string) {
	racks := slices.Sorted(slices.Values(append([]string{l.Self()}, l.Others()...)))
	answers, failures := make([][]Item, len(racks)), make([]error, len(racks))
	var asking sync.WaitGroup
	for i, rack := range racks {
		asking.Go(func() { answers[i], failures[i] = t.Ask(ctx, l, rack, question) })
	}
	asking.Wait()
	all = []Item{}
	for i, rack := range racks {
		if failures[i] != nil {
			missing = append(missing, rack)
		} else {
			all = append(all, answers[i]...)
		}
	}
	return all, missing
}

func (l *Link) exchange(ctx context.Context, rack string, request message) ([]byte, error) {
	if rack == l.Self() {
		return l.answer(request)
	}
	open, peer := l.find(rack)
	if open == nil {
		return nil, trunk.ErrUnreachable
	}
	var answer message
	var err error
	if members := open.olderMember(peer); members != nil {
		answer, err = l.askOlder(ctx, members, rack, request)
	} else {
		var data []byte
		data, err = peer.Ask(ctx, request.encode(), AnswerTime)
		answer, _ = parseMessage(data)
	}
	if err == nil && answer.Error != "" {
		err = errors.New(answer.Error)
	}
	return answer.Body, err
}

func (l *Link) answer(request message) ([]byte, error) {
	l.requests.mu.Lock()
	do := l.requests.handlers[request.Topic]
	l.requests.mu.Unlock()
	if do == nil {
		return nil, fmt.Errorf("it does not know the question %q; is it older?", request.Topic)
	}
	answer, err := do(request.From, request.Body)
	if len(answer) > maxAnswer {
		return nil, fmt.Errorf("the answer is longer than %d MiB", maxAnswer>>20)
	}
	return answer, err
}

func (m message) encode() []byte {
	text, _ := json.Marshal(m) // its body came from Marshal or Unmarshal
	return append([]byte(requestMark), text...)
}

// parseMessage reports whether data is a request or an answer. One that cannot be read has only an error.
func parseMessage(data []byte) (m message, isMarked bool) {
	text, isMarked := bytes.CutPrefix(data, []byte(requestMark))
	if !isMarked || json.Unmarshal(text, &m) != nil {
		m = message{Error: "its answer cannot be read"}
	}
	return m, isMarked
}

func (l *Link) reply(request message) message {
	answer := message{From: l.Self(), ID: request.ID}
	select {
	case l.requests.answering <- struct{}{}:
		defer func() { <-l.requests.answering }()
	default:
		answer.Error = "it is busy with other questions"
		return answer
	}
	var err error
	if answer.Body, err = l.answer(request); err != nil {
		answer.Error = err.Error()
	}
	return answer
}
