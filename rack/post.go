package rack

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
)

const (
	// letterMark starts a letter, and holds the version. News starts with a brace.
	letterMark = "post1 "
	maxLetter  = 16 << 20
	// maxAnswering bounds the questions that are worked on at once.
	maxAnswering = 32
	answerTime   = 3 * time.Second
)

// A topic is a question that racks can put to each other, with the JSON types of it and its answer.
type topic[Question, Answer any] string

type letter struct {
	From  string `json:"from"`
	ID    uint64 `json:"id"`
	Topic string `json:"topic,omitempty"` // empty in an answer
	Error string `json:"error,omitempty"`
	// Body is the question or the answer.
	Body json.RawMessage `json:"body,omitempty"`
}

// post carries questions and answers between racks, through memberlist's encrypted TCP.
type post struct {
	rack      *Rack
	answering chan struct{}

	mu       sync.Mutex
	handlers map[string]func(from string, question []byte) ([]byte, error)
	waiting  map[uint64]chan letter
}

func newPost(r *Rack) *post {
	return &post{
		rack: r, answering: make(chan struct{}, maxAnswering),
		handlers: map[string]func(string, []byte) ([]byte, error){}, waiting: map[uint64]chan letter{},
	}
}

// serve says how this rack answers. Each question has a goroutine of its own.
func (t topic[Question, Answer]) serve(p *post, do func(from string, question Question) (Answer, error)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.handlers[string(t)] = func(from string, body []byte) ([]byte, error) {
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

// ask waits up to answerTime for one rack, which may be this one.
func (t topic[Question, Answer]) ask(ctx context.Context, p *post, rack string, question Question) (answer Answer, err error) {
	body, err := json.Marshal(question)
	if err == nil {
		body, err = p.exchange(ctx, rack, letter{ID: rand.Uint64(), Topic: string(t), Body: body})
	}
	if err != nil {
		return answer, fmt.Errorf("rack %s: %w", rack, err)
	}
	return answer, json.Unmarshal(body, &answer)
}

// askAll asks every rack of the site at once, this one too. It returns the answers, and the racks that gave none.
func (t topic[Question, Answer]) askAll(ctx context.Context, p *post, question Question) (answers map[string]Answer, missing []string) {
	var mu sync.Mutex
	var asking sync.WaitGroup
	answers = map[string]Answer{}
	for _, rack := range append(p.rack.revisions.peers(), string(p.rack.name)) {
		asking.Go(func() {
			answer, err := t.ask(ctx, p, rack, question)
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				missing = append(missing, rack)
				return
			}
			answers[rack] = answer
		})
	}
	asking.Wait()
	slices.Sort(missing)
	return answers, missing
}

func (p *post) exchange(ctx context.Context, rack string, question letter) ([]byte, error) {
	if question.From = string(p.rack.name); rack == question.From {
		return p.answer(question)
	}
	answered := make(chan letter, 1)
	p.mu.Lock()
	p.waiting[question.ID] = answered
	p.mu.Unlock()
	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.waiting, question.ID)
	}()
	if err := p.send(rack, question); err != nil {
		return nil, err
	}
	select {
	case answer := <-answered:
		if answer.Error != "" {
			return nil, errors.New(answer.Error)
		}
		return answer.Body, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(answerTime):
		return nil, errors.New("it does not answer")
	}
}

func (p *post) answer(question letter) ([]byte, error) {
	p.mu.Lock()
	do := p.handlers[question.Topic]
	p.mu.Unlock()
	if do == nil {
		return nil, fmt.Errorf("it does not know the question %q; is it older?", question.Topic)
	}
	answer, err := do(question.From, question.Body)
	if len(answer) > maxLetter {
		return nil, fmt.Errorf("the answer is longer than %d MiB", maxLetter>>20)
	}
	return answer, err
}

func (p *post) send(rack string, l letter) error {
	cluster := p.rack.link.Load()
	if cluster == nil || !slices.Contains(cluster.gossip.Members(), rack) {
		return errors.New("it cannot be reached")
	}
	text, err := json.Marshal(l)
	if err != nil {
		return err
	}
	return cluster.gossip.Send(rack, append([]byte(letterMark), text...))
}

// receive reports whether the message is a letter. It does not block.
func (p *post) receive(message []byte) bool {
	var l letter
	text, isLetter := bytes.CutPrefix(message, []byte(letterMark))
	if !isLetter || json.Unmarshal(text, &l) != nil {
		return isLetter
	}
	if l.Topic == "" {
		p.mu.Lock()
		defer p.mu.Unlock()
		offer(p.waiting[l.ID], l)
	} else if offer(p.answering, struct{}{}) {
		go func() {
			defer func() { <-p.answering }()
			answer := letter{From: string(p.rack.name), ID: l.ID}
			var err error
			if answer.Body, err = p.answer(l); err != nil {
				answer.Error = err.Error()
			}
			_ = p.send(l.From, answer) // the asker finds out by waiting
		}()
	}
	return true
}
