package api

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/roipd/roipd/bridge"
)

// MaxReason is the longest reason, in bytes.
const MaxReason = 200

// Emergency is one that nobody has acknowledged yet.
type Emergency struct {
	TalkGroup bridge.GroupID `json:"talkgroup"`
	Member    string         `json:"member"`
	Source    bridge.RadioID `json:"source"`
	Name      string         `json:"name,omitempty"`
	Alias     string         `json:"alias,omitempty"`
	// Rack heard it last.
	Rack string `json:"rack"`
	// Raised is when it was first heard, and Last when it was last repeated.
	Raised time.Time `json:"raised"`
	Last   time.Time `json:"last"`
}

// Patch is talk groups that are joined into the first of them.
type Patch struct {
	TalkGroups []bridge.GroupID `json:"talkgroups"`
}

// Selection picks among the talkers or the emergencies of a talk group. The zero Selection picks all.
type Selection struct {
	Source bridge.RadioID `json:"source,omitempty"`
	Member string         `json:"member,omitempty"`
}

// Revocation asks for the floor to be taken away.
type Revocation struct {
	Selection
	// Priority is the supervisor's, and must be above the talker's. Without it 255 is meant.
	Priority *bridge.Priority `json:"priority,omitempty"`
	// Override ends any call, an emergency or an announcement too. It needs a Reason.
	Override bool   `json:"override,omitempty"`
	Reason   string `json:"reason,omitempty"`
}

// Acknowledgement asks for emergencies to be cleared.
type Acknowledgement struct {
	Selection
	Reason string `json:"reason,omitempty"`
}

// Outcome is what a request has done. Only the field that belongs to the request is set.
type Outcome struct {
	Revoked      []Talker    `json:"revoked,omitempty"`
	Acknowledged []Emergency `json:"acknowledged,omitempty"`
	// Patched is the whole of the patch, and Unpatched the talk groups that now stand alone.
	Patched   []bridge.GroupID `json:"patched,omitempty"`
	Unpatched []bridge.GroupID `json:"unpatched,omitempty"`
}

// Revoke takes the floor from talkers, on every rack.
func (c Client) Revoke(ctx context.Context, id bridge.GroupID, revocation Revocation) (outcome Outcome, err error) {
	err = c.do(ctx, http.MethodPost, fmt.Sprintf("talkgroups/%d/revoke", id), revocation, &outcome)
	return outcome, err
}

// Acknowledge clears emergencies, on every rack.
func (c Client) Acknowledge(ctx context.Context, id bridge.GroupID, acknowledgement Acknowledgement) (outcome Outcome, err error) {
	err = c.do(ctx, http.MethodPost, fmt.Sprintf("talkgroups/%d/acknowledge", id), acknowledgement, &outcome)
	return outcome, err
}

// Patch joins talk groups into the first, or into the patch that one of them is in.
func (c Client) Patch(ctx context.Context, ids ...bridge.GroupID) (outcome Outcome, err error) {
	err = c.do(ctx, http.MethodPost, "patches", Patch{ids}, &outcome)
	return outcome, err
}

// Unpatch takes a talk group out of its patch. For the first of a patch, it parts them all.
func (c Client) Unpatch(ctx context.Context, id bridge.GroupID) (outcome Outcome, err error) {
	err = c.do(ctx, http.MethodDelete, fmt.Sprintf("patches/%d", id), nil, &outcome)
	return outcome, err
}
