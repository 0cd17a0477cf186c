package direct

import (
	"time"

	"github.com/roipd/roipd/bridge"
)

// Kind says what a message is. The values are those of the API.
type Kind string

// What radios and people send.
const (
	Text            Kind = "text"
	Position        Kind = "position"
	PositionRequest Kind = "position_request"
	// PositionAnswer has no position: the radio has no fix, or only agrees to report.
	PositionAnswer Kind = "position_answer"
	Alarm          Kind = "alarm"
	AlarmAnswer    Kind = "alarm_answer"
	Check          Kind = "radio_check"
	CheckAnswer    Kind = "radio_check_answer"
	Alert          Kind = "call_alert"
	AlertAnswer    Kind = "call_alert_answer"
	Registration   Kind = "registration"
	Deregistration Kind = "deregistration"
	Status         Kind = "status"
	StatusQuery    Kind = "status_query"
	// ShortMessage is a number that a P25 radio shows as a text.
	ShortMessage  Kind = "short_message"
	Refusal       Kind = "refusal"
	Inhibit       Kind = "inhibit"
	Uninhibit     Kind = "uninhibit"
	InhibitAnswer Kind = "inhibit_answer"
	Monitor       Kind = "remote_monitor"
	// Data and Control are packets and control blocks that are passed on unread.
	Data    Kind = "data"
	Control Kind = "control"
	// Command is a control block that is not understood, and might disable a radio.
	Command Kind = "command"
)

// What radios say to each other by themselves. It is passed on, and not stored.
const (
	Response    Kind = "response"
	TextReceipt Kind = "text_receipt"
	CallRequest Kind = "call_request"
	CallAnswer  Kind = "call_answer"
)

// Stored lists the kinds that are kept.
var Stored = []Kind{
	Text, Position, PositionRequest, PositionAnswer, Alarm, AlarmAnswer, Check, CheckAnswer, Alert, AlertAnswer,
	Registration, Deregistration, Status, StatusQuery, ShortMessage, Refusal,
	Inhibit, Uninhibit, InhibitAnswer, Monitor, Data, Control, Command,
}

// IsRestricted reports whether a message of the kind can disable a radio, or open its microphone.
func (k Kind) IsRestricted() bool {
	return k == Inhibit || k == Uninhibit || k == Monitor || k == Command
}

// Form is how a text or a position is coded. A radio reads texts in one form, and ignores the others.
type Form string

// The forms in which a text can be sent.
const (
	Motorola Form = "motorola"
	Standard Form = "standard"
	// AnyTone is the standard's port with another byte order.
	AnyTone Form = "anytone"
	Hytera  Form = "hytera"
)

// TextForms lists them.
var TextForms = []Form{Motorola, Standard, AnyTone, Hytera}

// The forms that are only read.
const (
	UDT       Form = "udt"
	ShortData Form = "short_data"
	LRRP      Form = "lrrp"
	NMEA      Form = "nmea"
	LIP       Form = "lip"
	InCall    Form = "in_call"
)

// FixedNetwork is the ID of whatever is not a radio, in P25.
const FixedNetwork bridge.RadioID = 0xFFFFFC

// MaxText is the longest text that is sent to a radio, in UTF-16 units.
const MaxText = 140

// A Message is anything from or to a radio that is not voice.
type Message struct {
	Kind   Kind           `json:"kind"`
	Source bridge.RadioID `json:"source"`
	// Destination is a radio if the message is private, and otherwise a talk group as the sender addressed it.
	Destination uint32 `json:"destination"`
	IsPrivate   bool   `json:"private,omitempty"`

	Form Form   `json:"form,omitempty"`
	Text string `json:"text,omitempty"`
	Fix  *Fix   `json:"fix,omitempty"`
	// Detail is our words for what else it says, such as why a radio refuses.
	Detail string `json:"detail,omitempty"`
	// Every is how often a PositionRequest asks for reports: once if nil, and no more if zero.
	Every *time.Duration `json:"every,omitempty"`

	// IsConfirmed means that the sender waits for a Response with the same Sequence.
	IsConfirmed bool  `json:"confirmed,omitempty"`
	Sequence    uint8 `json:"sequence,omitempty"`
	// Number is the one that a text in Motorola's form has for its receipt.
	Number uint8 `json:"number,omitempty"`
	// Answers is the kind of message that this one answers, and Verdict how.
	Answers Kind    `json:"answers,omitempty"`
	Verdict Verdict `json:"verdict,omitempty"`

	// Raw is the message as it was on the air. Without it, the link that sends the message makes it from the fields above.
	Raw Raw `json:"raw,omitempty"`
	// Payload is that of a packet. It stays on the rack that heard it.
	Payload []byte `json:"-"`
	// Digest is the same for copies of the message, whichever talk group they are addressed to.
	Digest uint64 `json:"digest,omitempty"`
	// Replies are what its destination sends back at once, in order. They are ours to send only if we are that.
	Replies []Raw `json:"replies,omitempty"`
}

// Raw is a message in a link's own coding. Its first byte names the coding and its version.
type Raw []byte

// Verdict is what an answer says.
type Verdict string

// The verdicts beside acceptance, which is the zero one.
const (
	Refused Verdict = "refused"
	// Resend means that the message came damaged.
	Resend Verdict = "resend"
)

// Sequences is the count of sequence numbers.
const Sequences = 8

// AwaitsAnswer reports whether a radio that gets the message says so.
func (m *Message) AwaitsAnswer() bool {
	return m.IsPrivate && (m.IsConfirmed || m.Kind == Check || m.Kind == Alert || m.Kind == StatusQuery || m.Kind == PositionRequest)
}

// IsAnsweredBy reports whether the other message is this one's answer.
func (m *Message) IsAnsweredBy(answer *Message) bool {
	switch {
	case uint32(answer.Source) != m.Destination || answer.Destination != uint32(m.Source) || !answer.IsPrivate:
		return false
	case answer.Kind == Response:
		return m.IsConfirmed && answer.Sequence == m.Sequence && (answer.Answers == "" || answer.Answers == m.Kind)
	}
	return answer.Answers == m.Kind
}

// A Fix is a position. What the radio does not report is nil.
type Fix struct {
	Latitude  float64 `json:"latitude"`
	Longitude float64 `json:"longitude"`
	// Accuracy and Altitude are in metres, Speed in km/h and Heading in degrees.
	Accuracy *float64 `json:"accuracy_m,omitempty"`
	Altitude *float64 `json:"altitude_m,omitempty"`
	Speed    *float64 `json:"speed_kmh,omitempty"`
	Heading  *float64 `json:"heading,omitempty"`
	// Time is by the radio's own clock.
	Time time.Time `json:"fix_time,omitzero"`
}
