package api

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/roipd/roipd/bridge"
)

// The events of messages. Each has the Message as it then stands.
const (
	MessageSeen EventKind = "message"
	// MessageSettled follows for a message that was waiting, and again if a late answer changes its state.
	MessageSettled EventKind = "message_outcome"
)

// MessageKind says what a message is. A client should show those that it does not know as they are.
type MessageKind string

// The kinds of message that can be sent. The manual lists the others.
const (
	TextMessage     MessageKind = "text"
	RadioCheck      MessageKind = "radio_check"
	CallAlert       MessageKind = "call_alert"
	PositionRequest MessageKind = "position_request"
)

// MessageState is a message's fate.
type MessageState string

// The states of a message.
const (
	// MessageWaiting is on its way, or waits for the radio's answer.
	MessageWaiting MessageState = "waiting"
	// MessageHeard was for the site itself, or had no need of it.
	MessageHeard        MessageState = "heard"
	MessageSent         MessageState = "sent"
	MessageAcknowledged MessageState = "acknowledged"
	MessageUnanswered   MessageState = "unanswered"
	MessageRefused      MessageState = "refused"
	// MessageMissed went nowhere.
	MessageMissed MessageState = "missed"
	// MessageUnknown was waiting when its rack died.
	MessageUnknown MessageState = "unknown"
)

// Message is anything from or to a radio that is not voice.
type Message struct {
	ID   string      `json:"id"`
	Time time.Time   `json:"time"`
	Kind MessageKind `json:"kind"`

	Source bridge.RadioID `json:"source"`
	// Name is the source's in the imported list of radios.
	Name string `json:"name,omitempty"`
	// Destination is a radio if the message is private, and otherwise a talk group as the sender addressed it.
	Destination uint32 `json:"destination"`
	Private     bool   `json:"private"`
	// TalkGroup is the site's, for a message to one that is mapped.
	TalkGroup bridge.GroupID `json:"talkgroup,omitempty"`

	// Text is the sender's own: never trust it.
	Text string `json:"text,omitempty"`
	Position
	Form string `json:"form,omitempty"`
	// Detail is what else it says, in words.
	Detail string `json:"detail,omitempty"`

	// Member is the module that heard it, or the unit or account that sent it, as in "unit:bus7" or "account:kim".
	Member string `json:"member"`
	Rack   string `json:"rack"`
	Peer   uint32 `json:"peer,omitempty"`
	Slot   int    `json:"slot,omitempty"`
	// Agency is the sender's, and DestinationAgency that of the radio which a private message is for.
	Agency            string `json:"agency,omitempty"`
	DestinationAgency string `json:"destination_agency,omitempty"`

	State MessageState `json:"state"`
	// Reason is why it was missed or refused.
	Reason string `json:"reason,omitempty"`
	// Tries counts its transmissions: ours, or those of the radio that sent it.
	Tries      int               `json:"tries"`
	Deliveries []MessageDelivery `json:"deliveries"`
}

// Position has no latitude and no longitude if there is none. What the radio does not report is missing.
type Position struct {
	Latitude  *float64 `json:"latitude,omitempty"`
	Longitude *float64 `json:"longitude,omitempty"`
	Accuracy  *float64 `json:"accuracy_m,omitempty"`
	Altitude  *float64 `json:"altitude_m,omitempty"`
	Speed     *float64 `json:"speed_kmh,omitempty"`
	// Heading is in degrees from north.
	Heading *float64 `json:"heading,omitempty"`
	// FixTime is by the radio's own clock.
	FixTime time.Time `json:"fix_time,omitzero"`
}

// MessageDelivery counts the repeaters of one module that were sent a message at its last try, or the units.
type MessageDelivery struct {
	Member string `json:"member"`
	Sent   int    `json:"sent"`
	Missed int    `json:"missed"`
	Reason string `json:"reason,omitempty"`
}

// MessagePage is one page of a search, newest first.
type MessagePage struct {
	Messages []Message `json:"messages"`
	// Next is the page that follows, unless this is the last.
	Next string `json:"next,omitempty"`
	// Missing names the racks that did not answer.
	Missing []string `json:"missing"`
}

// MessageDraft is a message to send. With both a radio and a talk group, the radio is looked for on that group's legs.
type MessageDraft struct {
	// Kind is "text" unless it is given.
	Kind      MessageKind    `json:"kind,omitempty"`
	Radio     bridge.RadioID `json:"radio,omitempty"`
	TalkGroup bridge.GroupID `json:"talkgroup,omitempty"`
	Text      string         `json:"text,omitempty"`
	// Form overrides the one that the radio last used.
	Form string `json:"form,omitempty"`
	// EverySeconds asks for a position again and again, and with 0 for no more.
	EverySeconds *int `json:"every_seconds,omitempty"`
}

// HeardRadio is where and when a radio was last heard.
type HeardRadio struct {
	ID        bridge.RadioID `json:"id"`
	Name      string         `json:"name,omitempty"`
	LastHeard time.Time      `json:"last_heard"`
	Rack      string         `json:"rack"`
	Module    string         `json:"module"`
	Peer      uint32         `json:"peer,omitempty"`
	Slot      int            `json:"slot,omitempty"`
	// TalkGroup is the site's that it called last there.
	TalkGroup bridge.GroupID `json:"talkgroup,omitempty"`
	// Off means that its last word was that it is being switched off.
	Off bool `json:"off,omitempty"`
	// Form is that of its last text.
	Form string `json:"form,omitempty"`
	Position
	// PositionHeard is when its position came.
	PositionHeard time.Time `json:"position_heard,omitzero"`
}

// Messages searches the whole site's. The search's Kind is a MessageKind.
func (c Client) Messages(ctx context.Context, search Search) (page MessagePage, err error) {
	err = c.await(ctx, http.MethodGet, "messages?"+search.values().Encode(), nil, &page)
	return page, err
}

// Message returns one as it now stands.
func (c Client) Message(ctx context.Context, id string) (message Message, err error) {
	err = c.do(ctx, http.MethodGet, "messages/"+url.PathEscape(id), nil, &message)
	return message, err
}

// SendMessage returns at once, while the message is waiting.
func (c Client) SendMessage(ctx context.Context, draft MessageDraft) (message Message, err error) {
	err = c.do(ctx, http.MethodPost, "messages", draft, &message)
	return message, err
}

// HeardRadios lists those that the site has heard, the latest first.
func (c Client) HeardRadios(ctx context.Context) (radios []HeardRadio, err error) {
	err = c.do(ctx, http.MethodGet, "radios", nil, &radios)
	return radios, err
}

// ExportPositions writes the radios' last positions as GeoJSON.
func (c Client) ExportPositions(ctx context.Context, to io.Writer) error {
	_, err := c.download(ctx, "radios.geojson", to)
	return err
}
