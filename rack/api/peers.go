package api

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
)

// Peer is a repeater, hotspot, gateway or server at the far end of a module. What is not known is left out.
type Peer struct {
	Module string `json:"module"`
	Rack   string `json:"rack"`
	// ID is zero on a link whose peers have none.
	ID uint32 `json:"id"`
	// Name is the one that the config lists it under.
	Name     string `json:"name,omitempty"`
	Callsign string `json:"callsign"`
	Address  string `json:"address"`
	// State is up, silent or absent, and Cause says why it is silent.
	State string `json:"state"`
	Cause string `json:"cause,omitempty"`
	// Since is when it logged in, or since when it has been absent.
	Since     time.Time `json:"since"`
	LastHeard time.Time `json:"last_heard,omitzero"`
	// Keepalive is the interval that it is held to.
	Keepalive float64 `json:"keepalive_seconds,omitempty"`
	// Loss and Jitter are those of about the last minute of its voice. BER, in per cent, and RSSI, in dBm, are those
	// of its last call.
	Loss   *float64 `json:"loss_percent,omitempty"`
	Jitter *float64 `json:"jitter_ms,omitempty"`
	BER    *float64 `json:"ber,omitempty"`
	RSSI   *int     `json:"rssi,omitempty"`
	// TalkGroups are those that it is sent, unless it is sent all.
	AllTalkGroups bool        `json:"all_talkgroups"`
	TalkGroups    []PeerGroup `json:"talkgroups,omitempty"`
	// UnlinkedSlots are those on which it takes no calls.
	UnlinkedSlots []int `json:"unlinked_slots,omitempty"`
	// Partner means that it is another module of this site, in the same MOTOTRBO system.
	Partner bool `json:"partner,omitempty"`
	// Activity is what a MOTOTRBO repeater last said that its slots were doing.
	Activity string `json:"activity,omitempty"`
	// Duplicate is the address of another peer that uses the same ID.
	Duplicate string    `json:"duplicate,omitempty"`
	About     PeerAbout `json:"about,omitzero"`
}

// PeerGroup is a talk group as a radio system knows it.
type PeerGroup struct {
	TalkGroup bridge.GroupID `json:"tg"`
	Slot      int            `json:"slot,omitempty"`
}

// PeerAbout is what a peer has said of itself. Each text is printable ASCII of up to 200 bytes, and is not to be trusted.
type PeerAbout struct {
	Location    string  `json:"location,omitempty"`
	Description string  `json:"description,omitempty"`
	URL         string  `json:"url,omitempty"`
	Software    string  `json:"software,omitempty"`
	Hardware    string  `json:"hardware,omitempty"`
	Options     string  `json:"options,omitempty"`
	ReceiveHz   uint32  `json:"receive_hz,omitempty"`
	TransmitHz  uint32  `json:"transmit_hz,omitempty"`
	ColourCode  uint8   `json:"colour_code,omitempty"`
	Latitude    float64 `json:"latitude,omitempty"`
	Longitude   float64 `json:"longitude,omitempty"`
}

// Refusal is a call or a login that was turned away, once or again and again. What is not known is left out.
type Refusal struct {
	// Kind is unmapped, wrong_password, barred, not_allowed, full, damaged, same_id, capacity_plus or other_system.
	Kind   string `json:"kind"`
	Rack   string `json:"rack"`
	Module string `json:"module,omitempty"`
	// TalkGroup is the site's, and Member the talker's member there. They are known for a barred radio.
	TalkGroup bridge.GroupID `json:"talkgroup,omitempty"`
	Member    string         `json:"member,omitempty"`
	// TG and Slot are the radio system's. Called is the radio that a private call was for.
	TG     bridge.GroupID `json:"tg,omitempty"`
	Slot   int            `json:"slot,omitempty"`
	Radio  bridge.RadioID `json:"radio,omitempty"`
	Called bridge.RadioID `json:"called,omitempty"`
	// Peer is the ID that the repeater gave.
	Peer    uint32 `json:"peer,omitempty"`
	Address string `json:"address,omitempty"`
	// Count takes what came with no pause of a second for one time.
	Count int       `json:"count"`
	First time.Time `json:"first"`
	Last  time.Time `json:"last"`
}

// Peers lists those of every rack, and the racks that did not answer.
func (c Client) Peers(ctx context.Context) (peers []Peer, missing []string, err error) {
	missing, err = c.gather(ctx, "peers", &peers)
	return peers, missing, err
}

// Refusals lists the latest of every rack, newest first, and the racks that did not answer.
func (c Client) Refusals(ctx context.Context) (refusals []Refusal, missing []string, err error) {
	missing, err = c.gather(ctx, "refusals", &refusals)
	return refusals, missing, err
}

// LogOutPeer ends the login of a module's peer, which is named by its ID, or else by its address or callsign.
func (c Client) LogOutPeer(ctx context.Context, module, peer string) error {
	return c.do(ctx, http.MethodDelete, "modules/"+url.PathEscape(module)+"/peers/"+url.PathEscape(peer), nil, nil)
}

// gather reads a list that the racks make together.
func (c Client) gather(ctx context.Context, path string, list any) (missing []string, err error) {
	var body bytes.Buffer
	header, err := c.download(ctx, path, &body)
	if err != nil {
		return nil, err
	}
	return missingRacks(header), json.Unmarshal(body.Bytes(), list)
}

func missingRacks(header http.Header) (missing []string) {
	for _, escaped := range strings.Fields(header.Get(MissingHeader)) {
		rack, _ := url.PathUnescape(escaped) // a rack wrote it
		missing = append(missing, rack)
	}
	return missing
}
