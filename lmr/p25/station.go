package p25

import (
	"net/netip"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/later"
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
}

// A station is what the three roles have in common: legs, and a line to send on.
type station struct {
	env       lmr.Env
	calls     CallOptions
	addressed bool
	line      line

	mu   sync.Mutex // for receiving
	legs map[bridge.GroupID]*bridge.Member
}

// key is zero on links where the port is the talk group.
func (s *station) key(address lmr.Address) bridge.GroupID {
	if s.addressed {
		return address.TalkGroup
	}
	return 0
}

func (s *station) Attach(leg lmr.Leg) bridge.Sink {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.legs == nil {
		s.legs = map[bridge.GroupID]*bridge.Member{}
	}
	s.legs[s.key(leg.Address)] = leg.Member
	return &sink{line: &s.line, leg: leg, leadSilence: s.calls.LeadSilence}
}

func (s *station) Detach(address lmr.Address) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.legs, s.key(address))
}

func (s *station) route(address lmr.Address, private bool) *bridge.Member {
	if private && s.addressed {
		return nil
	}
	return s.legs[s.key(address)]
}

// newStream returns a stream whose drops are put down to the address that from holds at the time.
func (s *station) newStream(sender uint64, from *netip.AddrPort) *stream {
	return &stream{streamOptions: streamOptions{
		route: s.route, addressed: s.addressed, waitForAlgorithm: s.calls.WaitForAlgorithm, sender: sender,
		drop: func(err *drop.Cause, now time.Time) { s.drop(err, *from, now) }, after: later.Under(&s.mu, s.env.NewAlarm),
	}}
}

func (s *station) drop(err *drop.Cause, from netip.AddrPort, now time.Time) {
	err.Count(s.env.Monitor, from, now)
}

// admit classifies a datagram, and counts it if it is bad or its sender is not allowed.
func (s *station) admit(datagram []byte, from netip.AddrPort, allowed bool, now time.Time) (kind, bool) {
	k, err := classify(datagram)
	if !allowed {
		err = errNotAllowed
	}
	if err != nil {
		s.drop(err, from, now)
	}
	return k, err == nil
}
