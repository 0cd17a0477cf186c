// Package api is the client of a rack's HTTP API, and the types that it exchanges. docs/reference/routes.md lists the routes.
package api

import "github.com/roipd/roipd/bridge"

// Status is the site as one rack sees it.
type Status struct {
	// Rack is the one that answered.
	Rack        string      `json:"rack"`
	Racks       []Rack      `json:"racks"`
	Modules     []Module    `json:"modules"`
	TalkGroups  []TalkGroup `json:"talkgroups"`
	Patches     []Patch     `json:"patches"`
	Emergencies []Emergency `json:"emergencies"`
	Alarms      []Alarm     `json:"alarms"`
	// Links are those of the rack that answered.
	Links []Link `json:"links"`
}

// Rack is the state of a rack.
type Rack struct {
	Name string `json:"name"`
	// State is "up", "joining", "draining" or "unreachable".
	State string `json:"state"`
	// Member says that the config and questions can reach it.
	Member bool `json:"member"`
	// Revision is the number of the config that it was last known to run, or zero.
	Revision uint32 `json:"revision"`
}

// Link is how one rack reaches another.
type Link struct {
	// Rack is the other.
	Rack string `json:"rack"`
	// Up means that each hears the other.
	Up bool `json:"up"`
	// Refusal says why the other rack is not connected though its packets arrive, as when it has another key.
	Refusal string `json:"refusal,omitempty"`
	// Version is that of the trunk, or zero without a session. Version 1 measures no round trip and no loss.
	Version int `json:"version"`
	// Path is the one in use: an address, or "via" and the rack that relays, which is also in Via.
	Path string `json:"path"`
	Via  string `json:"via,omitempty"`
	// Spare means that the path is direct, and not the one that the config prefers.
	Spare   bool `json:"spare"`
	Metered bool `json:"metered"`
	// Thin means that a call was dropped in the last minute, for want of room.
	Thin             bool    `json:"thin"`
	CallsDropped     uint64  `json:"calls_dropped"`
	RoundTripSeconds float64 `json:"round_trip_seconds"`
	// LossOut and LossIn are from 0 to 1.
	LossOut float64 `json:"loss_out"`
	LossIn  float64 `json:"loss_in"`
	// SendRate and ReceiveRate are in bits a second, with IP and UDP.
	SendRate    float64 `json:"send_rate"`
	ReceiveRate float64 `json:"receive_rate"`
	// Paths are the direct ones.
	Paths []LinkPath `json:"paths"`
}

// LinkPath is a direct way from one rack to another.
type LinkPath struct {
	// From counts this rack's addresses: 0 is its cluster address, and 1 the first of more_addresses.
	From int    `json:"from"`
	To   string `json:"to"`
	// Learnt means that it leads back to where the other's packets came from, as through a NAT.
	Learnt           bool    `json:"learnt"`
	Metered          bool    `json:"metered"`
	Works            bool    `json:"works"`
	RoundTripSeconds float64 `json:"round_trip_seconds"`
}

// Module is the state of a module.
type Module struct {
	Name string `json:"name"`
	Rack string `json:"rack"`
	Type string `json:"type"`
	// State is "up", "waiting", "draining" or "down".
	State  string `json:"state"`
	Reason string `json:"reason,omitempty"`
	Peers  int    `json:"peers"`
}

// TalkGroup is the state of a talk group. Home and Standby are empty if it has none.
type TalkGroup struct {
	ID      bridge.GroupID `json:"id"`
	Name    string         `json:"name"`
	Agency  string         `json:"agency,omitempty"`
	Home    string         `json:"home"`
	Standby string         `json:"standby"`
	// PatchedInto is the talk group whose home and floor this one shares, or zero.
	PatchedInto bridge.GroupID `json:"patched_into,omitempty"`
	// Talkers have the floor, and Queued more wait for it.
	Talkers []Talker `json:"talkers"`
	Queued  int      `json:"queued"`
	Legs    []Leg    `json:"legs"`
}

// Talker is who has the floor.
type Talker struct {
	// TalkGroup is the member's own, which in a patch may be any of them.
	TalkGroup bridge.GroupID `json:"talkgroup"`
	Member    string         `json:"member"`
	Source    bridge.RadioID `json:"source"`
	// Name is the radio's in the imported list, and Alias what it calls itself.
	Name         string          `json:"name,omitempty"`
	Alias        string          `json:"alias,omitempty"`
	Emergency    bool            `json:"emergency"`
	Priority     bridge.Priority `json:"priority"`
	Announcement bool            `json:"announcement"`
	// Steady means that it has been only a noise, a tone or a dead carrier for a while.
	Steady bool `json:"steady"`
}

// Leg says which of a leg's modules serves it, if any.
type Leg struct {
	Modules []string `json:"modules"`
	Serving string   `json:"serving"`
}

// AlarmKind says what needs attention.
type AlarmKind string

// The kinds of alarm.
const (
	RackUnreachable    AlarmKind = "rack_unreachable"
	ModuleDown         AlarmKind = "module_down"
	LegWithoutModule   AlarmKind = "leg_without_module"
	ConfigConflict     AlarmKind = "config_conflict"
	ConfigRefused      AlarmKind = "config_refused"
	EmergencyLatched   AlarmKind = "emergency"
	SteadyCall         AlarmKind = "steady_call"
	CertificateFailing AlarmKind = "certificate"
	Overloaded         AlarmKind = "overload"
	StateUnsaved       AlarmKind = "state_unsaved"
	PeerSilent         AlarmKind = "peer_silent"
	LinkRelayed        AlarmKind = "link_relayed"
	LinkOnSpare        AlarmKind = "link_on_spare"
	LinkSpareDown      AlarmKind = "link_spare_down"
	LinkThin           AlarmKind = "link_thin"
	PeerAbsent         AlarmKind = "peer_absent"
	PeerDuplicate      AlarmKind = "peer_duplicate"
)

// Alarm is one thing that needs attention.
type Alarm struct {
	Kind AlarmKind `json:"kind"`
	Text string    `json:"text"`
	// TalkGroup and Agency are those that it concerns, if any.
	TalkGroup bridge.GroupID `json:"talkgroup,omitempty"`
	Agency    string         `json:"agency,omitempty"`
}

// Error is the body of every answer that is not a success.
type Error struct {
	Message string `json:"error"`
	// Problems is set when a change of the config is refused for what it holds.
	Problems []Problem `json:"problems,omitempty"`
}

func (e Error) Error() string { return e.Message }
