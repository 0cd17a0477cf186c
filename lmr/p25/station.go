package p25

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/p25call"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// CallOptions are common to the three roles.
type CallOptions struct {
	// WaitForAlgorithm holds each call back until its first LDU2 has said whether it is encrypted, which takes
	// up to 280 ms. Without it a call is muted from the record that says so, and only the later calls of a
	// sender that has sent encrypted voice are held back.
	WaitForAlgorithm bool
	// LeadSilence starts each call with three frames of silence, sent at once, for a P25Gateway that swallows
	// as many while it selects the talk group. A receiver that plays them is 60 ms later for it.
	LeadSilence bool
	// SayAgain, unless zero, is the ID that a radio calls to hear its talk group's last call again.
	SayAgain bridge.RadioID
}

// A station is what the three roles have in common.
type station struct {
	env    lmr.Env
	calls  *p25call.Link
	roster *peers.Roster
	allow  atomic.Pointer[link.Allow]
}

// open completes the options of a role's link, and of its roster.
func (s *station) open(env lmr.Env, role p25call.Options, farEnds peers.Options) {
	farEnds.Env = env
	s.env, s.roster = env, peers.NewRoster(farEnds)
	role.Env, role.Roster, role.Format = env, s.roster, p25call.Format{AppendVoice: appendVoice, End: endRecord}
	s.calls = p25call.NewLink(role)
}

func (s *station) tune(calls CallOptions, radios bridge.RadioFilter, allow link.Allow) {
	s.calls.Tune(p25call.Tuning{WaitForAlgorithm: calls.WaitForAlgorithm, LeadSilence: calls.LeadSilence, SayAgain: calls.SayAgain, Radios: radios})
	s.allow.Store(&allow)
}

// allowing adds the remote to those that may send by default.
func allowing(allow link.Allow, remote *link.Remote) link.Allow {
	allow.Remotes = append([]*link.Remote{remote}, allow.Remotes...)
	return allow
}

func (s *station) Attach(leg lmr.Leg) bridge.Sink { return s.calls.Attach(leg) }
func (s *station) Detach(address lmr.Address)     { s.calls.Detach(address) }

func (s *station) Roster() lmr.Roster { return s.roster }

func (s *station) Missed(time.Time) bridge.Miss { return s.roster.Miss() }

// admit classifies a datagram, and counts it if it is bad or its sender is not allowed.
func (s *station) admit(datagram []byte, from netip.AddrPort, allowed bool, now time.Time) (kind, bool) {
	k, err := classify(datagram)
	if !allowed {
		err = errNotAllowed
		s.env.Refuse(lmr.Refusal{Kind: lmr.NotAllowed, From: from}, now)
	}
	err.Count(s.env.Monitor, from, now)
	return k, err == nil
}

// deliver gives the receiver a record of a call, and ignores the other kinds.
func deliver(receiver *p25call.Receiver, k kind, datagram []byte, now time.Time) {
	switch k {
	case voice:
		receiver.Voice(datagram, now)
	case end:
		receiver.End(now)
	}
}
