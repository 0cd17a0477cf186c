// Package configs reads and checks the YAML file that describes a site. docs/reference/keys.md lists every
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
//
// The comment at the end of its line is the key's meaning in the manual. After a change, run "make docs".

// Site is a whole file, checked, with every default filled in.
type Site struct {
	Version         int           `yaml:"version" need:"yes"`                        // always 1
	ClusterKey      Secret        `yaml:"cluster_key"`                               // what two or more racks share: 16 characters or more
	MinTrunkVersion int           `yaml:"min_trunk_version" default:"1" range:"1 2"` // with 2, racks of the first release are refused, whose trunk has no forward secrecy
	Racks           []Rack        `yaml:"racks" need:"yes"`                          // the servers, up to 64
	TalkGroups      []TalkGroup   `yaml:"talkgroups"`                                // the conferences, up to 20,000
	Accounts        []Account     `yaml:"accounts"`                                  // the people, phones and programs that may log in, up to 10,000
	Agencies        []AgencyRules `yaml:"agencies"`                                  // what the site gives to each of up to 1,000 agencies. An agency need not be listed
	Radios          Radios        `yaml:"radios"`                                    // who may talk anywhere in the site, in private calls too. An empty allow and IDs over 16777215 are refused. A talker must also pass its module's and its talk group's lists
	SiteUnits
	SiteRecords
	SiteMessages

	source *source // a pointer, so that printing a Site shows no password
}

// Rack is one running roipd.
type Rack struct {
	Name    Name       `yaml:"name" need:"yes"`             // what --rack picks
	Address netip.Addr `yaml:"address" default:"127.0.0.1"` // where bare ports are opened; 0.0.0.0 or "::" for every address
	// HTTP is unset if the file has no such key, and the rack then tries DefaultHTTPPort.
	HTTP     Port     `yaml:"http"`                   // the port of the console, the API and metrics. Without it the rack tries 9480, and starts even if that is taken
	Cluster  Port     `yaml:"cluster" default:"7946"` // the port on which racks meet: UDP, and TCP too for a rack of the first release
	Data     string   `yaml:"data" default:"./data"`  // the folder for the rack's own files
	Vocoders Vocoders `yaml:"vocoders"`               // AMBE chips. Without any, the rack uses software
	Modules  []Module `yaml:"modules"`                // its radio links, up to 4,096 in a site
	TLS      TLS      `yaml:"tls"`                    // its certificate. The http port then takes only TLS
	Overload Overload `yaml:"overload"`               // when it refuses calls
	RackAddresses
	RackSIP
	RackUnits
}

// DefaultHTTPPort serves metrics unless the rack names another.
const DefaultHTTPPort = 9480

// Overload says when a rack refuses calls. A limit of zero is none.
type Overload struct {
	MaxCalls int             `yaml:"max_calls" range:"0 100000"`         // talk groups with a call at once; 0 is no limit
	MaxCPU   int             `yaml:"max_cpu" default:"85" range:"0 100"` // the per cent of its cores that the rack may fill; 0 turns measuring and shedding off
	Priority bridge.Priority `yaml:"priority" default:"1" range:"1 255"` // the least priority that is never refused or shed
}

// Vocoders is a rack's pool of AMBE-3000 chips. With no devices the rack uses software.
type Vocoders struct {
	Devices          []VocoderDevice `yaml:"devices"`           // the AMBE-3000 and AMBE-3003 chips, each with serial or server
	SoftwareFallback bool            `yaml:"software_fallback"` // use software when no channel is free or a device fails
}

// VocoderDevice is reached through either Serial or Server.
type VocoderDevice struct {
	Serial string   `yaml:"serial"`                                             // the chip's serial port
	Baud   int      `yaml:"baud" default:"460800" oneof:"230400 460800 921600"` // the speed of that port. Early AMBE-3003 boards use 230400
	Server HostPort `yaml:"server"`                                             // the address of an AMBEserver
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
	Name Name       `yaml:"name" need:"yes"` // unique across the site
	Type ModuleType `yaml:"type" need:"yes"` // the kind of link, which decides its other keys

	Agency Agency `yaml:"agency"` // whose admins may put legs on it, and whose its radios are in a private call

	Listen   Port      `yaml:"listen"`   // our port. Where it is not required, the default is any free one
	Send     HostPort  `yaml:"send"`     // the far end
	Allow    []Network `yaml:"allow"`    // the networks that may send. A list replaces the default, which is loopback and, except for a dmr-host, the host in send
	Password Secret    `yaml:"password"` // what both ends of the link know
	ID       uint32    `yaml:"id"`       // our repeater, network or peer ID
	Callsign string    `yaml:"callsign"` // up to 8 characters for DMR, 10 for P25 and 32 for an FNE

	HoldDown time.Duration `yaml:"hold_down" default:"30s" range:"0s 24h"` // how long it must be up after a failure before a leg returns to it

	HangTime time.Duration `yaml:"hang_time"` // how long a slot or channel stays with its last talk group
	MaxPeers int           `yaml:"max_peers"` // repeaters or gateways at once
	Radios   Radios        `yaml:"radios"`    // who may talk through it

	ColourCode uint8   `yaml:"colour_code"` // what we tell the master
	Options    string  `yaml:"options"`     // text for the master, such as TS1=91;TS2=9, up to 1,000 bytes
	Station    Station `yaml:"station"`     // what we tell the master about ourselves

	DMRRepair

	LeadSilence      bool `yaml:"lead_silence"`       // start each call with three silent frames, sent at once
	WaitForAlgorithm bool `yaml:"wait_for_algorithm"` // hold each call until it is known to be clear

	GrantDemand  bool   `yaml:"grant_demand"` // ask trunked sites for a channel at the start of each call
	Conventional bool   `yaml:"conventional"` // log in to the FNE as a conventional peer
	LinkKey      Secret `yaml:"link_key"`     // 64 hexadecimal digits that encrypt the link

	Timeout  time.Duration `yaml:"timeout"`  // ends a call that is never unkeyed
	Metadata bool          `yaml:"metadata"` // send the talker's ID and alias

	FourWireKeys

	own lmr.Settings // holds the keys that have no field; nil if the type has none
}

// Station is what a dmr-peer tells its master about itself.
type Station struct {
	ReceiveHz   uint32  `yaml:"receive_hz"`  // the receive frequency; 431000000 if it is left out, since some masters refuse zero
	TransmitHz  uint32  `yaml:"transmit_hz"` // the transmit frequency; 438600000 if it is left out
	Latitude    float64 `yaml:"latitude"`    // in degrees north
	Longitude   float64 `yaml:"longitude"`   // in degrees east
	Location    string  `yaml:"location"`    // the name of the place
	Description string  `yaml:"description"` // a few words about the station
	URL         string  `yaml:"url"`         // its web page
}

// Radios says which radio IDs may talk.
type Radios struct {
	Allow []RadioRange `yaml:"allow"` // radio IDs and ranges, such as 3100000-3109999. With this list, a talker that has no ID is barred
	Deny  []RadioRange `yaml:"deny"`  // radio IDs and ranges that are barred, even if allow has them
}

// TalkGroup is a conference that radios and IP endpoints share.
type TalkGroup struct {
	ID         bridge.GroupID  `yaml:"id" need:"yes" range:"1 16777215"`       // its number in the site
	Name       string          `yaml:"name"`                                   // for people; "Talk group ID" by default
	Racks      []Name          `yaml:"racks"`                                  // its homes in order of preference, before the other racks. By default homes are spread evenly
	Priority   bridge.Priority `yaml:"priority"`                               // up to 255. A higher one gets a spare module first
	Floor      Floor           `yaml:"floor"`                                  // who may talk, and for how long
	History    time.Duration   `yaml:"history" default:"10s" range:"2s 20s"`   // how much of a call is kept for repair and late entry, and for how long
	LoopGuard  time.Duration   `yaml:"loop_guard" default:"2s" range:"0s 10s"` // the longest round trip in which the group's own audio is recognised; 0s turns the guard off
	Repair     Repair          `yaml:"repair"`                                 // which calls have missed voice sent again
	Radios     Radios          `yaml:"radios"`                                 // who may talk. A talker must also pass its module's lists
	Legs       []Leg           `yaml:"radio"`                                  // its legs
	RTP        []RTP           `yaml:"rtp"`                                    // its RTP entries. Each needs listen, send or both
	Agency     Agency          `yaml:"agency"`                                 // its owner
	SharedWith []Agency        `yaml:"shared_with"`                            // the other agencies that may use it, or all
	Parrot     bool            `yaml:"parrot"`                                 // play each call, or its last 30 s, back to where it came from
	GroupSIP
	GroupRecords
}

// Repair says which calls can be repaired, on the links that have a second channel.
type Repair struct {
	Calls       string          `yaml:"calls" default:"all" oneof:"all emergency"` // emergency covers only emergency calls, and those of min_priority if that is set
	MinPriority bridge.Priority `yaml:"min_priority"`                              // covers only members of this priority or more, and emergency calls
	SayAgainFor time.Duration   `yaml:"say_again_for" default:"1h" range:"0s 24h"` // how far back say again reaches into the recordings; 0s keeps it to the history
	// Limit is half the history unless the file says otherwise.
	Limit time.Duration `yaml:"limit" range:"100ms 10s"` // the longest hole that is waited for: half the history by default, and at most
}

// Member is what legs and RTP entries have in common.
type Member struct {
	Priority   bridge.Priority `yaml:"priority"`                               // up to 255. A higher one takes the floor
	GainIn     codec.Gain      `yaml:"gain_in" range:"-40 20"`                 // on what the member says
	GainOut    codec.Gain      `yaml:"gain_out" range:"-40 20"`                // on what the member hears
	CatchUp    bool            `yaml:"catch_up" default:"true"`                // shorten a backlog. With false every frame is played as it is, however far behind
	LateStart  time.Duration   `yaml:"late_start" default:"1s" range:"1s 10s"` // how long the member may be busy or unlinked and still hear a call from its first word
	Announcers []Announcer     `yaml:"may_announce"`                           // true makes its broadcast calls announcements. A list of radio IDs and ranges does so for those radios alone
	// MayAnnounce is true if Announcers names anybody.
	MayAnnounce bool
	// Duplex is true for an RTP entry unless the file says otherwise. For a leg, see [Leg.IsDuplex].
	Duplex   bool          `yaml:"duplex"`                               // it hears other talkers while it talks. By default an RTP entry does, and a leg only on a duplex 4-wire port
	Scan     []Scan        `yaml:"scan"`                                 // up to 64 other talk groups to listen to. Its own is always scanned, at priority 0 unless it is listed
	ScanHang time.Duration `yaml:"scan_hang" default:"3s" range:"0s 1m"` // how long after a call it stays on a scanned talk group
}
