package api

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/roipd/roipd/bridge"
)

// KeepAlive is how often a rack shows that an event stream is still open.
const KeepAlive = 15 * time.Second

// EventKind says what has happened.
type EventKind string

// The kinds of event. A client should ignore those that it does not know.
const (
	CallStarted           EventKind = "call_started"
	CallEnded             EventKind = "call_ended"
	EmergencyRaised       EventKind = "emergency"
	EmergencyAcknowledged EventKind = "acknowledged"
	RevokeSuggested       EventKind = "revoke_suggested"
	Revoked               EventKind = "revoked"
	Patched               EventKind = "patched"
	Unpatched             EventKind = "unpatched"
)

// Event is one thing that has happened.
type Event struct {
	Kind EventKind `json:"kind"`
	Time time.Time `json:"time"`
	// Rack is where it happened.
	Rack      string         `json:"rack"`
	TalkGroup bridge.GroupID `json:"talkgroup"`
	// One of these four is set.
	Talker     *Talker          `json:"talker,omitempty"`
	Emergency  *Emergency       `json:"emergency,omitempty"`
	TalkGroups []bridge.GroupID `json:"talkgroups,omitempty"`
	Message    *Message         `json:"message,omitempty"`
	// Reason is why a call ended, or what a supervisor gave for revoking it.
	Reason   string  `json:"reason,omitempty"`
	Override bool    `json:"override,omitempty"`
	Seconds  float64 `json:"seconds,omitempty"`
	// Subject is the unit, module or rack that it concerns, and Agency that of a unit.
	Subject string `json:"subject,omitempty"`
	Agency  string `json:"agency,omitempty"`
}

// ErrStreamEnded means that the rack has stopped or fallen silent, or that the client read too slowly.
var ErrStreamEnded = errors.New("the event stream has ended")

// An EventStream is an open connection to a rack.
type EventStream struct {
	ctx     context.Context
	lines   *bufio.Scanner
	silence *time.Timer
	close   func()
}

// Events opens the rack's event stream, which starts with the emergencies that are latched.
func (c Client) Events(ctx context.Context) (*EventStream, error) {
	inner, cancel := context.WithCancel(ctx)
	silence := time.AfterFunc(requestTimeout, cancel)
	defer silence.Stop()
	response, err := c.open(inner, http.MethodGet, "events", nil) //nolint:bodyclose // the stream's Close does
	if err != nil {
		cancel()
		return nil, err
	}
	return &EventStream{ctx: ctx, lines: bufio.NewScanner(response.Body), silence: silence, close: func() {
		cancel()
		_ = response.Body.Close() // only read
	}}, nil
}

// Next waits for an event.
func (s *EventStream) Next() (event Event, err error) {
	defer s.silence.Stop()
	for s.silence.Reset(3 * KeepAlive); s.lines.Scan(); s.silence.Reset(3 * KeepAlive) {
		if data, ok := bytes.CutPrefix(s.lines.Bytes(), []byte("data: ")); ok {
			if err := json.Unmarshal(data, &event); err != nil {
				return event, fmt.Errorf("%w, in the middle of an event: %w", ErrStreamEnded, err)
			}
			return event, nil
		}
	}
	if s.ctx.Err() != nil {
		return event, s.ctx.Err()
	}
	return event, ErrStreamEnded
}

// Close ends the stream.
func (s *EventStream) Close() { s.close() }
