package api

import (
	"context"
	"net/http"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/quality"
)

// SIPDown is the alarm of a link or a registration with a PBX that has failed.
const SIPDown AlarmKind = "sip_down"

// SIP is one rack's calls, registrations and links.
type SIP struct {
	Rack  string    `json:"rack"`
	Calls []SIPCall `json:"calls"`
	// Phones have registered with the rack, and Trunks are its own registrations with PBXs.
	Phones []SIPPhone `json:"phones"`
	Trunks []SIPLink  `json:"trunks"`
	Links  []SIPLink  `json:"links"`
}

// SIPCall is a call that is connected.
type SIPCall struct {
	TalkGroup bridge.GroupID `json:"talkgroup"`
	Member    string         `json:"member"`
	// Caller is the name of its account, peer, trunk or link.
	Caller   string `json:"caller"`
	Outgoing bool   `json:"outgoing"`
	Address  string `json:"address"`
	// Transport is "udp", "tcp" or "tls".
	Transport string         `json:"transport"`
	Codec     string         `json:"codec"`
	PTT       string         `json:"ptt"`
	SRTP      bool           `json:"srtp"`
	Held      bool           `json:"held"`
	Started   time.Time      `json:"started"`
	Quality   quality.Report `json:"quality"`
}

// SIPPhone is a phone that has registered.
type SIPPhone struct {
	Account   string `json:"account"`
	Address   string `json:"address"`
	Transport string `json:"transport"`
	// Agent is the phone's own words.
	Agent   string    `json:"agent"`
	Expires time.Time `json:"expires"`
}

// SIPLink is a call or a registration that the rack keeps up.
type SIPLink struct {
	Name string `json:"name"`
	// A registration has an Agency, and a call a TalkGroup.
	Agency    string         `json:"agency,omitempty"`
	TalkGroup bridge.GroupID `json:"talkgroup,omitempty"`
	To        string         `json:"to"`
	// State is "up", "connecting", "down", or "standby" on a rack that is not the talk group's home.
	State  string    `json:"state"`
	Reason string    `json:"reason,omitempty"`
	Since  time.Time `json:"since,omitzero"`
}

// SIP returns what the caller's agency has on the rack.
func (c Client) SIP(ctx context.Context) (state SIP, err error) {
	err = c.do(ctx, http.MethodGet, "sip", nil, &state)
	return state, err
}
