package recorder

import (
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/records"
)

// A Silence is a peer that has proved dead. What it was sent after it was last heard may have gone nowhere.
type Silence struct {
	// Peer names it for a technician: its ID or callsign, or else its address.
	Peer               string
	LastHeard, Noticed time.Time
	// IsOver means that an earlier silence of the peer ended at Noticed.
	IsOver bool
	Legs   []SilentLeg
}

// A SilentLeg is one whose calls the peer was being sent.
type SilentLeg struct {
	// In is the running talk group, and Member the leg's member there for the peer's module.
	In     bridge.GroupID
	Member string
	// HasOthers means that the module has a living peer that is sent the leg's calls too.
	HasOthers bool
}

// PeerSilent marks the deliveries to a peer that has proved dead. It may be called under any lock.
func (s *Recorder) PeerSilent(silence Silence) {
	members := map[string]records.SilentMember{}
	for _, leg := range silence.Legs {
		member, own := plan.OwnGroup(leg.Member, leg.In)
		members[member] = records.SilentMember{HasOthers: leg.HasOthers, Marked: func(leg string, frames bridge.FrameNumber) {
			s.missed.add(missedKey{own, leg, api.MissPeerSilent}, int(frames))
		}}
	}
	s.Store.AddSilence(records.Silence{Peer: silence.Peer, LastHeard: silence.LastHeard, Noticed: silence.Noticed, IsOver: silence.IsOver, Members: members})
}

// GuestSilent is PeerSilent for a unit. Its frames are counted under its kind, as a guest's other misses are.
func (s *Recorder) GuestSilent(member string, group bridge.GroupID, lastHeard, noticed time.Time) {
	kind, _, _ := strings.Cut(member, ":")
	silent := records.SilentMember{Marked: func(_ string, frames bridge.FrameNumber) {
		s.missed.add(missedKey{group, kind, api.MissPeerSilent}, int(frames))
	}}
	s.Store.AddSilence(records.Silence{Peer: member, LastHeard: lastHeard, Noticed: noticed, Members: map[string]records.SilentMember{member: silent}})
}
