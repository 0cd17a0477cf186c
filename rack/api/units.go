package api

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/coder/websocket"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/quality"
	"github.com/roipd/roipd/codec"
)

// The events of units. Subject is the unit's name, and Agency its agency.
const (
	UnitRegistered EventKind = "unit_registered"
	UnitFellBack   EventKind = "unit_fallback"
	UnitReturned   EventKind = "unit_returned"
	// UnitNotHeard is for the state UnitUnheard. A UnitFellBack has come before it.
	UnitNotHeard EventKind = "unit_unheard"
	// UnitChanged is for another data path, or another fallback that is ready.
	UnitChanged   EventKind = "unit_changed"
	UnitSignedOff EventKind = "unit_signed_off"
	// TextSent has the sender as its Subject. For a text to a talk group, Reason is the text.
	TextSent         EventKind = "text"
	MicrophoneOpened EventKind = "microphone_opened"
	MicrophoneClosed EventKind = "microphone_closed"
)

// UnitState says what carries a unit's voice.
type UnitState string

// The states of a unit.
const (
	UnitOnData     UnitState = "data"
	UnitOnFallback UnitState = "fallback"
	UnitUnheard    UnitState = "unheard" // it has no data path, and no fallback that has been heard lately
	UnitOffline    UnitState = "offline" // it is in the config, and not registered
)

// Unit is a unit of the config, and what the registry has on it.
type Unit struct {
	ID   bridge.RadioID `json:"id"`
	Name string         `json:"name"`
	// Member is its name in talk groups.
	Member string    `json:"member"`
	Agency string    `json:"agency"`
	State  UnitState `json:"state"`
	// Ordered means that an operator has ordered it to fall back.
	Ordered      bool `json:"ordered"`
	Disabled     bool `json:"disabled,omitempty"`
	TextsWaiting int  `json:"texts_waiting"`
	// TalkGroups are those that it has joined, or while it is offline those that it may.
	TalkGroups []bridge.GroupID `json:"talkgroups"`
	Registration
	// Quality is of the path in use as its rack measures it, and Heard what the unit last reported of the other
	// direction. Both are missing while no rack hears it.
	Quality *quality.Report `json:"quality,omitempty"`
	Heard   *Conditions     `json:"heard,omitempty"`
	// Outages are its latest, oldest first, and Limits what follows from them.
	Outages []Outage `json:"outages,omitempty"`
	Limits  Limits   `json:"limits,omitzero"`
}

// Registration is empty for a unit that is offline.
type Registration struct {
	// Since is when it came into its state, and Reason why.
	Since  time.Time `json:"since,omitzero"`
	Reason string    `json:"reason,omitempty"`
	// Rack heard it last, from Address.
	Rack    string `json:"rack,omitempty"`
	Address string `json:"address,omitempty"`
	MAC     string `json:"mac,omitempty"`
	IMEI    string `json:"imei,omitempty"`
	// Path is "primary", "secondary", "tertiary" or "none".
	Path string `json:"path,omitempty"`
	// Fallback is the one that is ready or in use: "first radio", "second radio", "voip" or "none". With no path it is
	// the last that the unit named, until that is heard by radio. It is "radio" if the leg does not tell which.
	Fallback  string  `json:"fallback,omitempty"`
	Radios    []Radio `json:"radios,omitempty"`
	Emergency bool    `json:"emergency,omitempty"`
	// HeardOn is the leg's member that has last heard it since it lost its data paths, at HeardAt.
	HeardOn string    `json:"heard_on,omitempty"`
	HeardAt time.Time `json:"heard_at,omitzero"`
	// OpenMicrophone means that its own config lets a supervisor listen during its emergency.
	OpenMicrophone bool `json:"open_microphone,omitempty"`
}

// Radio is one of a unit's own, as the unit describes it.
type Radio struct {
	System   string    `json:"system"`
	Channels []Channel `json:"channels"`
}

// Channel is where a radio finds a talk group.
type Channel struct {
	TalkGroup bridge.GroupID `json:"talkgroup"`
	Name      string         `json:"name"`
}

// Conditions are a path's means over the short window.
type Conditions struct {
	Loss      float64 `json:"loss_percent"`
	Jitter    float64 `json:"jitter_ms"`
	RoundTrip float64 `json:"round_trip_ms"`
	// Excess is how many deviations the worst of them was above its long mean.
	Excess float64 `json:"excess"`
}

// Outage is a data path that went silent, and how it was just before.
type Outage struct {
	Time time.Time `json:"time"`
	Path string    `json:"path"`
	Conditions
}

// Limits say when a unit leaves a path that still works.
type Limits struct {
	Deviations float64 `json:"deviations"`
	Loss       float64 `json:"loss_percent"`
	RoundTrip  float64 `json:"round_trip_ms"`
}

// Order picks units by exactly one of its first three fields. It reaches only those of the caller's agency.
type Order struct {
	// Unit is a name or an ID.
	Unit      string         `json:"unit,omitempty"`
	TalkGroup bridge.GroupID `json:"talkgroup,omitempty"`
	Everyone  bool           `json:"everyone,omitempty"`
	Reason    string         `json:"reason,omitempty"`
}

// Ordered names the units that an order holds for.
type Ordered struct {
	Units []string `json:"units"`
}

// MaxText is the longest text, in bytes.
const MaxText = 500

// Draft is a text to send, to either a unit or the units of a talk group.
type Draft struct {
	// Unit is a name or an ID.
	Unit      string         `json:"unit,omitempty"`
	TalkGroup bridge.GroupID `json:"talkgroup,omitempty"`
	Text      string         `json:"text"`
}

// Text is one that has been taken, and is kept until it is delivered.
type Text struct {
	ID   string    `json:"id"`
	Time time.Time `json:"time"`
	// From is the name of an account or a unit.
	From      string         `json:"from"`
	TalkGroup bridge.GroupID `json:"talkgroup,omitempty"`
	Text      string         `json:"text"`
	// Waiting names the units that do not have it yet.
	Waiting []string `json:"waiting"`
	// Full names those of a talk group that will not get it, since too many texts wait for them already.
	Full []string `json:"full,omitempty"`
}

// Units lists the units of the caller's agency, on every rack.
func (c Client) Units(ctx context.Context) (units []Unit, err error) {
	err = c.do(ctx, http.MethodGet, "units", nil, &units)
	return units, err
}

// FallBack orders units onto their fallback, until Return.
func (c Client) FallBack(ctx context.Context, order Order) (ordered Ordered, err error) {
	err = c.do(ctx, http.MethodPost, "units/fallback", order, &ordered)
	return ordered, err
}

// Return lets units use their data paths again.
func (c Client) Return(ctx context.Context, order Order) (ordered Ordered, err error) {
	err = c.do(ctx, http.MethodPost, "units/return", order, &ordered)
	return ordered, err
}

// SendText returns when the rack has the text on its disk.
func (c Client) SendText(ctx context.Context, draft Draft) (text Text, err error) {
	err = c.do(ctx, http.MethodPost, "texts", draft, &text)
	return text, err
}

// Texts lists those that have not been delivered, oldest first.
func (c Client) Texts(ctx context.Context) (texts []Text, err error) {
	err = c.do(ctx, http.MethodGet, "texts", nil, &texts)
	return texts, err
}

// OpenMicrophone gives hear what a unit's microphone picks up, until the time is over or ctx is done. The route is
// a WebSocket of binary messages, each one frame of 16-bit little-endian samples at 8 kHz.
func (c Client) OpenMicrophone(ctx context.Context, unit string, limit time.Duration, reason string, hear func(*codec.Samples) error) error {
	query := url.Values{"seconds": {fmt.Sprint(int(limit.Seconds()))}, "reason": {reason}}
	address := strings.TrimRight(c.URL, "/") + "/api/v1/units/" + url.PathEscape(unit) + "/microphone?" + query.Encode()
	conn, response, err := websocket.Dial(ctx, address, &websocket.DialOptions{ //nolint:bodyclose // the library does
		HTTPClient: c.direct(ctx), HTTPHeader: http.Header{"Authorization": {"Bearer " + c.Token}},
	})
	if refusal := (Error{}); err != nil {
		if response != nil && response.Body != nil && json.NewDecoder(response.Body).Decode(&refusal) == nil && refusal.Message != "" {
			return refusal
		}
		return err
	}
	defer conn.CloseNow() //nolint:errcheck // only read
	for {
		var frame codec.Samples
		_, data, err := conn.Read(ctx)
		if websocket.CloseStatus(err) == websocket.StatusNormalClosure || ctx.Err() != nil {
			return nil
		} else if err == nil {
			_, err = binary.Decode(data, binary.LittleEndian, frame[:])
		}
		if err == nil {
			err = hear(&frame)
		}
		if err != nil {
			return err
		}
	}
}
