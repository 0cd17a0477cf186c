package cab

import (
	"fmt"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/codec"
)

// Kind says what an Event is.
type Kind string

// The kinds. Every command but release, cancel and quit ends in Done or Failed.
const (
	State  Kind = "state"
	Start  Kind = "start"
	End    Kind = "end"
	Text   Kind = "text"
	Done   Kind = "done"
	Failed Kind = "failed"
	// Unheard says that the radio Fallback has proved dead since Sent, after talks on it were done.
	Unheard Kind = "unheard"
)

// An Event is a line on the display.
type Event struct {
	Time time.Time `json:"time"`
	Kind Kind      `json:"event"`

	// Voice is "data" or the fallback that carries it, and Reason says why it is not data.
	Voice    string `json:"voice,omitempty"`
	Path     string `json:"path,omitempty"`
	Fallback string `json:"fallback,omitempty"`
	Reason   string `json:"reason,omitempty"`

	// A call or a text with no TalkGroup is private.
	TalkGroup    bridge.GroupID `json:"talkgroup,omitempty"`
	Unit         bridge.RadioID `json:"source,omitempty"`
	From         string         `json:"from,omitempty"`
	Emergency    bool           `json:"emergency,omitempty"`
	Announcement bool           `json:"announcement,omitempty"`
	Frames       int            `json:"frames,omitempty"`
	Text         string         `json:"text,omitempty"`
	Sent         time.Time      `json:"sent,omitzero"`

	Command string `json:"command,omitempty"`
}

func stateEvent(state unit.State) Event {
	e := Event{Kind: State, Voice: "data", Path: state.Path.String(), Fallback: state.Fallback.String(), Reason: state.Cause.String()}
	if state.Cause != unit.OnData {
		e.Voice = e.Fallback
	}
	return e
}

func (e Event) String() string {
	text := ""
	switch e.Kind {
	case State:
		if text = fmt.Sprintf("voice: %s; data path: %s; fallback: %s", e.Voice, e.Path, e.Fallback); e.Reason != "" {
			text += " (" + e.Reason + ")"
		}
	case Start:
		text = e.sender() + " is talking"
	case End:
		text = fmt.Sprintf("%s: %.1f s", e.sender(), (time.Duration(e.Frames) * codec.FrameDuration).Seconds())
	case Text:
		text = fmt.Sprintf("%s wrote at %s: %s", e.sender(), e.Sent.Local().Format(time.DateTime), e.Text)
	case Unheard:
		text = fmt.Sprintf("the %s has failed: what was said on it after %s may not have been heard", e.Fallback, e.Sent.Local().Format(time.TimeOnly))
	case Done:
		text = e.Command + ": done"
	case Failed:
		text = e.Command + ": " + e.Reason
	}
	return e.Time.Format(time.TimeOnly) + "  " + text
}

func (e Event) sender() string {
	name := "[private]"
	if e.TalkGroup != 0 {
		name = fmt.Sprintf("[%d]", e.TalkGroup)
	}
	if e.Unit != 0 {
		name += fmt.Sprintf(" radio %d", e.Unit)
	} else if e.From == "" {
		name += " a talker with no ID"
	}
	if e.From != "" {
		name += fmt.Sprintf(" %q", e.From)
	}
	if e.Announcement {
		name += " (announcement)"
	}
	if e.Emergency {
		name += " (EMERGENCY)"
	}
	return name
}
