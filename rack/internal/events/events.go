// Package events sends what happens in a rack to HTTP clients, as server-sent events.
package events

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/roipd/roipd/rack/api"
)

const (
	maxSubscribers = 128
	// A subscriber that falls maxQueued events behind is cut off, so that it knows that it has missed some.
	maxQueued    = 1024
	writeTimeout = 10 * time.Second
	// closeTime is how long subscribers get for the last events.
	closeTime = 200 * time.Millisecond
)

// The reasons for which Serve refuses.
var (
	ErrFull   = fmt.Errorf("%d clients are reading events already; close one", maxSubscribers)
	ErrClosed = errors.New("the rack is stopping")
)

type subscriber struct {
	queue chan *api.Event
	done  chan struct{}
}

// A Hub passes events to its subscribers. The zero Hub is ready for use.
type Hub struct {
	mu          sync.Mutex
	subscribers map[*subscriber]bool // false once its queue is closed
	closed      bool
}

// Publish never waits, so it may be called on the path of voice.
func (h *Hub) Publish(event api.Event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for s, isOpen := range h.subscribers {
		if !isOpen {
			continue
		}
		select {
		case s.queue <- &event:
		default:
			h.end(s)
		}
	}
}

func (h *Hub) end(s *subscriber) {
	if h.subscribers[s] {
		h.subscribers[s] = false
		close(s.queue)
	}
}

func (h *Hub) subscribe() (*subscriber, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.closed:
		return nil, ErrClosed
	case len(h.subscribers) >= maxSubscribers:
		return nil, ErrFull
	case h.subscribers == nil:
		h.subscribers = map[*subscriber]bool{}
	}
	s := &subscriber{queue: make(chan *api.Event, maxQueued), done: make(chan struct{})}
	h.subscribers[s] = true
	return s, nil
}

func (h *Hub) unsubscribe(s *subscriber) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.subscribers, s)
	close(s.done)
}

// Serve sends the events that opening gives, and then those that are published, until the client goes or the hub
// closes. It returns an error only if it has written nothing.
func (h *Hub) Serve(w http.ResponseWriter, request *http.Request, opening func() []api.Event, show Filter) error {
	s, err := h.subscribe()
	if err != nil {
		return err
	}
	defer h.unsubscribe(s)
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	out, keepAlive := stream{w, http.NewResponseController(w), show}, time.NewTicker(api.KeepAlive)
	defer keepAlive.Stop()
	first := opening() // before the client learns that it is subscribed, so that it cannot cause a repeat
	isOpen := out.write(":\n\n")
	for i := range first {
		isOpen = isOpen && out.event(&first[i])
	}
	for isOpen {
		select {
		case event := <-s.queue:
			isOpen = event != nil && out.event(event)
		case <-keepAlive.C:
			isOpen = out.write(":\n\n")
		case <-request.Context().Done():
			isOpen = false
		}
	}
	return nil
}

// A Filter returns an event as one client may see it, if it may at all.
type Filter func(api.Event) (api.Event, bool)

type stream struct {
	w       http.ResponseWriter
	control *http.ResponseController
	show    Filter
}

func (s stream) event(event *api.Event) bool {
	shown, ok := s.show(*event)
	data, err := json.Marshal(shown) // which has no line break, whatever a talker calls itself
	return !ok || err != nil || s.write(fmt.Sprintf("event: %s\ndata: %s\n\n", event.Kind, data))
}

// write moves the server's deadline, which is meant for a whole answer, past the next keep-alive.
func (s stream) write(text string) bool {
	early := s.control.SetWriteDeadline(time.Now().Add(writeTimeout))
	_, err := s.w.Write([]byte(text))
	return errors.Join(early, err, s.control.Flush(), s.control.SetWriteDeadline(time.Now().Add(api.KeepAlive+writeTimeout))) == nil
}

// Close ends every stream after the events that are queued, and waits a moment for that.
func (h *Hub) Close() {
	h.mu.Lock()
	h.closed = true
	var ending []*subscriber
	for s := range h.subscribers {
		h.end(s)
		ending = append(ending, s)
	}
	h.mu.Unlock()
	timeout := time.After(closeTime)
	for _, s := range ending {
		select {
		case <-s.done:
		case <-timeout:
			return
		}
	}
}
