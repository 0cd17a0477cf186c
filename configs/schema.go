// Package configs reads and checks the YAML file that describes a site. docs/configuration.md explains every
// key, and the example files beside this package show them in use.
package configs

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
)

// Version is the only version of the file so far.
const Version = 1

// A field's tags say how it is read:
//
//	yaml     its key
//	default  the text that stands in for a missing key
//	range    the least and the greatest value, as text
//	oneof    the words that it may be
//	need     "yes" if it must be there

// Site is a whole file, checked, with every default filled in.
type Site struct {
	Version    int           `yaml:"version" need:"yes"`
	ClusterKey Secret        `yaml:"cluster_key"`
	Racks      []Rack        `yaml:"racks" need:"yes"`
	TalkGroups []TalkGroup   `yaml:"talkgroups"`
	Accounts   []Account     `yaml:"accounts"`
	Agencies   []AgencyRules `yaml:"agencies"`
	SiteUnits
	SiteRecords

	source *source // a pointer, so that printing a Site shows no password
}

// Rack is one running roipd.
type Rack struct {
	Name    Name       `yaml:"name" need:"yes"`
	Address netip.Addr `yaml:"address" default:"127.0.0.1"`
	// HTTP is unset if the file has no such key, and the rack then tries DefaultHTTPPort.
	HTTP     Port     `yaml:"http"`
	Cluster  Port     `yaml:"cluster" default:"7946"`
	Data     string   `yaml:"data" default:"./data"`
	Vocoders Vocoders `yaml:"vocoders"`
	Modules  []Module `yaml:"modules"`
	TLS      TLS      `yaml:"tls"`
	Overload Overload `yaml:"overload"`
	RackSIP
	RackUnits
}

// DefaultHTTPPort serves metrics unless the rack names another.
const DefaultHTTPPort = 9480

// Overload says when a rack refuses calls. A limit of zero is none.
type Overload struct {
	MaxCalls int `yaml:"max_calls" range:"0 100000"`
	// MaxCPU is in per cent of the cores that the rack may use.
	MaxCPU int `yaml:"max_cpu" default:"85" range:"0 100"`
	// Priority is the least that is never refused.
	Priority bridge.Priority `yaml:"priority" default:"1" range:"1 255"`
}

// Vocoders is a rack's pool of AMBE-3000 chips. With no devices the rack uses software.
type Vocoders struct {
	Devices          []VocoderDevice `yaml:"devices"`
	SoftwareFallback bool            `yaml:"software_fallback"`
}

// VocoderDevice is reached through either Serial or Server.
type VocoderDevice struct {
	Serial string   `yaml:"serial"`
	Baud   int      `yaml:"baud" default:"460800" oneof:"230400 460800 921600"`
	Server HostPort `yaml:"server"`
}

// ModuleType is the protocol of a module.
type ModuleType string

// Names of module types, for programs. The drivers decide which types there are.
const (
	DMRMaster    ModuleType = "dmr-master"
	DMRPeer      ModuleType = "dmr-peer"
	DMRHost      ModuleType = "dmr-host"
	OpenBridge   ModuleType = "openbridge"
	P25Reflector ModuleType = "p25-reflector"
	P25Peer      ModuleType = "p25-peer"
	P25Host      ModuleType = "p25-host"
	FNEPeer      ModuleType = "fne-peer"
	USRP         ModuleType = "usrp"
	FourWire     ModuleType = "fourwire"
)

// Module is one radio-side interface. The driver of its type says which keys it has, with their defaults and limits.
// The others are zero. A key that has no field here is found in Settings.
type Module struct {
	Name Name       `yaml:"name" need:"yes"`
	Type ModuleType `yaml:"type" need:"yes"`

	// Agency may put its own legs on the module, and is that of the radios behind it.
	Agency Agency `yaml:"agency"`

	Listen   Port      `yaml:"listen"`
	Send     HostPort  `yaml:"send"`
	Allow    []Network `yaml:"allow"`
	Password Secret    `yaml:"password"`
	ID       uint32    `yaml:"id"`
	Callsign string    `yaml:"callsign"`

	HoldDown time.Duration `yaml:"hold_down" default:"30s" range:"0s 24h"`

	HangTime time.Duration `yaml:"hang_time"`
	MaxPeers int           `yaml:"max_peers"`
	Radios   Radios        `yaml:"radios"`

	ColourCode uint8   `yaml:"colour_code"`
	Options    string  `yaml:"options"`
	Station    Station `yaml:"station"`

	DMRRepair

	LeadSilence      bool `yaml:"lead_silence"`
	WaitForAlgorithm bool `yaml:"wait_for_algorithm"`

	GrantDemand  bool   `yaml:"grant_demand"`
	Conventional bool   `yaml:"conventional"`
	LinkKey      Secret `yaml:"link_key"`

	Timeout  time.Duration `yaml:"timeout"`
	Metadata bool          `yaml:"metadata"`

	FourWireKeys

	own lmr.Settings // holds the keys that have no field; nil if the type has none
}

// Station is what a dmr-peer tells its master about itself.
type Station struct {
	ReceiveHz   uint32  `yaml:"receive_hz"`
	TransmitHz  uint32  `yaml:"transmit_hz"`
	Latitude    float64 `yaml:"latitude"`
	Longitude   float64 `yaml:"longitude"`
	Location    string  `yaml:"location"`
	Description string  `yaml:"description"`
	URL         string  `yaml:"url"`
}

// Radios says which radio IDs may talk.
type Radios struct {
	Allow []RadioRange `yaml:"allow"`
	Deny  []RadioRange `yaml:"deny"`
}

// TalkGroup is a conference that radios and IP endpoints share.
type TalkGroup struct {
	ID    bridge.GroupID `yaml:"id" need:"yes" range:"1 16777215"`
	Name  string         `yaml:"name"`
	Racks []Name         `yaml:"racks"`
	// Priority ranks talk groups for spare modules.
	Priority  bridge.Priority `yaml:"priority"`
	Floor     Floor           `yaml:"floor"`
	History   time.Duration   `yaml:"history" default:"10s" range:"2s 20s"`
	LoopGuard time.Duration   `yaml:"loop_guard" default:"2s" range:"0s 10s"`
	Repair    Repair          `yaml:"repair"`
	Radios    Radios          `yaml:"radios"`
	Legs      []Leg           `yaml:"radio"`
	RTP       []RTP           `yaml:"rtp"`
	// Agency owns it, and those in SharedWith may use it too.
	Agency     Agency   `yaml:"agency"`
	SharedWith []Agency `yaml:"shared_with"`
	GroupSIP
	GroupRecords
}

// Repair says which calls can be repaired, on the links that have a second channel.
type Repair struct {
	Calls       string          `yaml:"calls" default:"all" oneof:"all emergency"`
	MinPriority bridge.Priority `yaml:"min_priority"`
	// Limit is half the history unless the file says otherwise.
	Limit time.Duration `yaml:"limit" range:"100ms 10s"`
}

// Member is what legs and RTP entries have in common.
type Member struct {
	Priority bridge.Priority `yaml:"priority"`
	GainIn   codec.Gain      `yaml:"gain_in" range:"-40 20"`
	GainOut  codec.Gain      `yaml:"gain_out" range:"-40 20"`
	CatchUp  bool            `yaml:"catch_up" default:"true"`
	// LateStart is how long the member may be busy, or not linked, and still hear a call from its first word.
	LateStart   time.Duration `yaml:"late_start" default:"1s" range:"1s 10s"`
	MayAnnounce bool          `yaml:"may_announce"`
	// Duplex is true for an RTP entry unless the file says otherwise. For a leg, see [Leg.IsDuplex].
	Duplex   bool          `yaml:"duplex"`
	Scan     []Scan        `yaml:"scan"`
	ScanHang time.Duration `yaml:"scan_hang" default:"3s" range:"0s 1m"`
}
