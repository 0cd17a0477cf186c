package api

import (
	"context"
	"net/http"
	"net/url"

	"github.com/roipd/roipd/bridge"
)

// A CallRecord is a call, with how it was heard and where it went.
type CallRecord struct {
	Call
	Signal
	// Level is that of the speech, in dB below full scale.
	Level *float64 `json:"level"`
	// Receivers has each that heard the call, if there were several. The one that gave most frames is first.
	Receivers []Receiver `json:"receivers,omitempty"`
	// A Refused talk never had the floor. Its Reason says why, and it is no airtime.
	Refused bool `json:"refused"`
	// Unplayed frames were spoken just before the call, without the floor.
	Unplayed int `json:"unplayed"`
	// At each of its Splices the talker was lost for a while, and then heard again. That time is in neither Seconds
	// nor the recording, and adds up to SplicedSeconds.
	Splices        int     `json:"splices"`
	SplicedSeconds float64 `json:"spliced_seconds"`

	// Deliveries has legs and entries first. A search leaves out all but some of a large talk group's, and then
	// counts the rest in MoreDeliveries.
	Deliveries     []Delivery `json:"deliveries"`
	MoreDeliveries int        `json:"more_deliveries,omitempty"`
}

// Signal is how well a call came over the air. What is unknown is nil.
type Signal struct {
	// Peer is the ID of the repeater that heard it.
	Peer *uint32 `json:"peer"`
	// BER is in per cent, and RSSI in dBm.
	BER  *float64 `json:"ber"`
	RSSI *int     `json:"rssi"`
}

// A Receiver is a repeater, station or port that heard a call.
type Receiver struct {
	Member string `json:"member"`
	Rack   string `json:"rack"`
	Signal
	// Frames of the call were taken from it, and Late ones came after their vote.
	Frames int `json:"frames"`
	Late   int `json:"late,omitempty"`
	// Silent means that it stayed open with no speech while others had it, as a cut line does.
	Silent bool `json:"silent,omitempty"`
}

// A Delivery is what one leg, entry, SIP call, unit or console was sent of a call, by all racks together.
type Delivery struct {
	// Member is, of a leg, the one that was sent to last.
	Member string `json:"member"`
	// Kind is "leg", "rtp", "sip", "unit" or "console".
	Kind string `json:"kind"`
	// Frames were sent. With Missed they add up to the call, concealed frames included.
	Frames int `json:"frames"`
	Missed int `json:"missed"`
	// Reason is the cause of most of the Misses.
	Reason bridge.Miss `json:"reason,omitempty"`
	Misses []Miss      `json:"misses,omitempty"`
	// Paths has each member and rack that sent some of it, in turn.
	Paths []Path `json:"paths,omitempty"`
	// DelaySeconds is the longest that a frame waited in a rack, for a vote too.
	DelaySeconds float64 `json:"delay_seconds"`
	// Confirmed says whether a receiver heard it off the air. It is nil if none was listening for it.
	Confirmed *bool `json:"confirmed"`
	// SilentPeers were sent some of the call after they were last heard, and may have missed it.
	SilentPeers []string `json:"silent_peers,omitempty"`
	// Assumed of the Frames were for a rack to send whose record cannot be had.
	Assumed int `json:"assumed,omitempty"`
}

// A Miss is the frames of a delivery that were missed for one reason.
type Miss struct {
	Reason bridge.Miss `json:"reason"`
	Frames int         `json:"frames"`
	// AtSeconds is how far into the call the first of them was.
	AtSeconds float64 `json:"at_seconds"`
}

// A Path is the frames of a delivery that one member sent.
type Path struct {
	Member string `json:"member"`
	Rack   string `json:"rack"`
	Frames int    `json:"frames"`
}

// TransmitterUnheard is the alarm of a module whose last transmission was not heard off the air.
const TransmitterUnheard AlarmKind = "transmitter_unheard"

// MissPeerSilent is the reason for frames that were sent to a peer after it was last heard, and to no other.
const MissPeerSilent bridge.Miss = "peer_silent"

// HasLoss reports whether frames were missed, other than by the listener's own doing, on a fallback or in
// catching up, or were sent to a dead peer.
func (d Delivery) HasLoss() bool {
	for _, miss := range d.Misses {
		switch miss.Reason {
		case bridge.MissScanning, bridge.MissTalking, bridge.MissShortened, bridge.MissOnHold, bridge.MissOnFallback:
		case bridge.MissJoinedLate, bridge.MissLeft:
			if d.Kind == "leg" || d.Kind == "rtp" {
				return true
			}
		default:
			return true
		}
	}
	return len(d.SilentPeers) > 0
}

// RecordPage is a [CallPage] with all that is known of each call.
type RecordPage struct {
	Calls   []CallRecord `json:"calls"`
	Next    string       `json:"next,omitempty"`
	Missing []string     `json:"missing"`
}

// WholeRecord is one call with all its deliveries.
type WholeRecord struct {
	CallRecord
	// Missing is the racks that did not answer.
	Missing []string `json:"missing"`
}

// SplicesHeader is set on a recording that has splices, to their number.
const SplicesHeader = "Roipd-Splices"

// Records is [Client.Calls] with each call's signal and deliveries.
func (c Client) Records(ctx context.Context, search Search) (page RecordPage, err error) {
	err = c.await(ctx, http.MethodGet, "calls?"+search.values().Encode(), nil, &page)
	return page, err
}

// Record returns the call with that ID.
func (c Client) Record(ctx context.Context, id string) (record WholeRecord, err error) {
	err = c.await(ctx, http.MethodGet, "calls/"+url.PathEscape(id), nil, &record)
	return record, err
}
