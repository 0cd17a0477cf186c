package shared

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/revision"
)

// The values of the table's sections. Their JSON is stored and sent in version 1, so fields may only be added.

// Patch is one request to join talk groups. Requests are merged when they are read, so that none is lost when two racks
// take overlapping ones at once.
type Patch struct {
	TalkGroups []bridge.GroupID `json:"talkgroups"`
	// Order is lower for an older one, whose first group stays the first when they merge.
	Order int64 `json:"order"`
}

// Registration is a unit as the rack that heard it last has written it.
type Registration struct {
	api.Registration
	IsOnFallback bool             `json:"on_fallback,omitempty"`
	TalkGroups   []bridge.GroupID `json:"talkgroups"`
	Session      uint32           `json:"session"`
	Limits       api.Limits       `json:"limits"`
	// Unheard is where a fallback leg that comes up for the unit should start.
	Unheard map[bridge.GroupID]bridge.Position `json:"unheard,omitempty"`
}

// Order is an operator's order that a unit fall back.
type Order struct {
	By string `json:"by"`
}

// Text is one that waits for one unit.
type Text struct {
	ID        uint64         `json:"id,string"`
	Time      time.Time      `json:"time"`
	From      string         `json:"from"`
	FromUnit  bridge.RadioID `json:"from_unit,omitempty"`
	Agency    string         `json:"agency"`
	TalkGroup bridge.GroupID `json:"talkgroup,omitempty"`
	Text      string         `json:"text"`
}

// ConfigReport is what a rack says of the config that it runs.
type ConfigReport struct {
	Revision revision.Revision `json:"revision"`
	// Refused is a revision that the rack cannot run, and need not be sent again.
	Refused revision.Digest `json:"refused,omitempty"`
	Alarms  []api.Alarm     `json:"alarms,omitempty"`
}

// AlarmReport is what a rack says of the site's alarms, each by its key.
type AlarmReport struct {
	Seen      map[string]api.Alarm `json:"seen"`
	Announced map[string]api.Alarm `json:"announced"`
	// Names is the digest of the rack's radio names, which are too many for the table.
	Names string `json:"names"`
}
