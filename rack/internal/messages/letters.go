package messages

import (
	"errors"
	"math/rand/v2"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/records"
)

const topic peers.Topic[[]letter, struct{}] = "messages1"

const (
	// So many letters wait for one rack, and so many go at once.
	maxUnsent, maxBatch = 4096, 64
	// orderTime is longer than a link lets a message wait for its slot and takes to send it.
	orderTime = 90 * time.Second
)

// A letter is what one rack tells another. It has one field set.
type letter struct {
	// Heard is for the rack that handles it, and Answer for any that may be waiting for it.
	Heard  *heard          `json:"heard,omitempty"`
	Answer *direct.Message `json:"answer,omitempty"`
	// Order is for the rack that has the module, and Result comes back.
	Order  *order           `json:"order,omitempty"`
	Result *result          `json:"result,omitempty"`
	Record *records.Message `json:"record,omitempty"`

	// failed, if set, is called if the rack did not take the letter.
	failed func()
}

type heard struct {
	Message direct.Message `json:"message"`
	From    direct.Place   `json:"from"`
	Time    time.Time      `json:"time"`
}

type order struct {
	ID      uint64         `json:"id"`
	Message direct.Message `json:"message"`
	Target  direct.Target  `json:"target"`
}

type result struct {
	ID      uint64         `json:"id"`
	Outcome direct.Outcome `json:"outcome"`
}

type placedOrder struct {
	done    func(direct.Outcome)
	timeout *time.Timer
}

// An outbox keeps the letters to one rack in order.
type outbox struct {
	unsent    []letter
	isSending bool
}

func (s *Service) post(rack string, l letter) {
	if s.outboxes[rack] == nil {
		s.outboxes[rack] = &outbox{}
	}
	switch box := s.outboxes[rack]; {
	case len(box.unsent) < maxUnsent && s.options.Cluster.IsReachable(rack):
		box.unsent = append(box.unsent, l)
		s.flush(rack, box)
	case l.failed != nil:
		s.do(l.failed)
	}
}

func (s *Service) postToAll(l letter) {
	for _, rack := range s.options.Link.Others() {
		s.post(rack, l)
	}
}

func (s *Service) flush(rack string, box *outbox) {
	if box.isSending || len(box.unsent) == 0 {
		return
	}
	batch := box.unsent[:min(len(box.unsent), maxBatch)]
	box.unsent, box.isSending = box.unsent[len(batch):], true
	s.running.Go(func() {
		_, err := topic.Ask(s.life, s.options.Link, rack, batch)
		s.do(func() {
			box.isSending = false
			for _, l := range batch {
				if err != nil && l.failed != nil {
					l.failed()
				}
			}
			s.flush(rack, box)
		})
	})
}

func (s *Service) receive(from string, letters []letter) (struct{}, error) {
	hasRoom := s.offer(func() {
		for _, l := range letters {
			s.read(from, l)
		}
	})
	if !hasRoom {
		return struct{}{}, errors.New("it has too many messages in hand")
	}
	return struct{}{}, nil
}

func (s *Service) read(from string, l letter) {
	switch {
	case l.Heard != nil:
		s.handle(l.Heard)
	case l.Answer != nil:
		s.takeAnswer(l.Answer)
	case l.Order != nil:
		s.transmit(l.Order.Message, l.Order.Target, func(outcome direct.Outcome) {
			s.post(from, letter{Result: &result{l.Order.ID, outcome}})
		})
	case l.Result != nil:
		s.closeOrder(l.Result.ID, l.Result.Outcome)
	case l.Record != nil:
		s.takeRecord(from, l.Record)
	}
}

// transmit sends a message by a module of any rack. done is called later, on the service's goroutine.
func (s *Service) transmit(m direct.Message, to direct.Target, done func(direct.Outcome)) {
	m.Replies = nil
	if to.Rack == s.options.Rack {
		isTaken, missed := false, bridge.MissNoPeer
		link := s.options.Presence.LinkOf(to.Place)
		if link == nil && s.options.Cluster.IsModuleUp(to.Module) {
			missed = direct.MissUnsupported
		} else if link != nil {
			s.options.Supervise(to.Module, func() {
				link.Send(m, to, func(outcome direct.Outcome) { s.do(func() { done(outcome) }) })
				isTaken = true
			})
		}
		if !isTaken {
			s.do(func() { done(direct.Missing(missed)) })
		}
		return
	}
	id := rand.Uint64()
	fail := func() { s.closeOrder(id, direct.Missing(bridge.MissNoPeer)) }
	s.orders[id] = &placedOrder{done, s.after(orderTime, fail)}
	s.post(to.Rack, letter{Order: &order{id, m, to}, failed: fail})
}

func (s *Service) closeOrder(id uint64, outcome direct.Outcome) {
	if o := s.orders[id]; o != nil {
		delete(s.orders, id)
		o.timeout.Stop()
		o.done(outcome)
	}
}
