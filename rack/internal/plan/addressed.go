package plan

import (
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
)

// ParrotLength is how much of a call a parrot plays back. It is the history of its talk group.
const ParrotLength = 30 * time.Second

// The guests that say the rack's own calls are named by one of these and the member that is to hear them. Other racks
// are told only a guest's name, and so know all that they need.
const (
	ParrotGuest = "parrot:"
	TestGuest   = "test:"
)

// Addressed completes the options of a guest in a running group, if it is a parrot's or a test call's.
func (p *Plan) Addressed(guest bridge.MemberOptions, in bridge.GroupID) bridge.MemberOptions {
	if member, ok := strings.CutPrefix(guest.Name, TestGuest); ok {
		guest.To, guest.Yields = bridge.Addressee{Member: member}, true
	} else if member, ok := strings.CutPrefix(guest.Name, ParrotGuest); ok {
		guest.To = bridge.Addressee{Member: member, Leg: p.legOf(member, in)}
	}
	return guest
}

// legOf gives the leg of a member, or of one through which a leg scans.
func (p *Plan) legOf(member string, in bridge.GroupID) string {
	for _, g := range p.Order {
		for _, path := range g.Paths {
			if g.ID == in && path.Member.Name == member {
				return path.Member.Leg
			}
			for _, l := range path.Scan.Listeners {
				if l.In == in && l.Member.Name == member {
					return l.Member.Leg
				}
			}
		}
	}
	return ""
}

// IsAddressed reports whether a talker is one of those guests.
func IsAddressed(member string) bool {
	return strings.HasPrefix(member, ParrotGuest) || strings.HasPrefix(member, TestGuest)
}
