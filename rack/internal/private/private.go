// Package private carries private calls between radios, units and browsers, on any racks. Only a call between two DMR
// links of one rack, or between two units, needs no more of it than the route.
//
// A call is a talk group of two members on the caller's rack. If the called party is on another rack, the listener sends
// the frames there, where they are a talk in a second such group. The caller's rack keeps the record.
package private

import (
	"cmp"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/agency"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/presence"
)

const (
	// history leaves room for the longest gap in a call.
	history = 5 * time.Second
	// A caller that begins again within copyTime, at another place, is being heard by two receivers.
	copyTime = time.Second
	// maxCalls bounds those that come from other racks at once, and the beginnings that are remembered.
	maxCalls = 8192
	// calledName is that of a call's listener.
	calledName = "called"
)

// Options are what the service needs.
type Options struct {
	Rack     string
	Presence *presence.Service
	Walls    func() *agency.Walls
	Codecs   codec.Engine
	Monitor  *link.Monitor
	Audit    *audit.Recorder
	// Forward sends a letter to another rack's Deliver. It may be called under any lock, and does not keep the letter.
	Forward func(rack string, letter []byte)
	// RingUnit returns nil unless the unit is on this rack.
	RingUnit func(bridge.RadioID) bridge.Sink
	// Panicked is told of a panic in a module's sink.
	Panicked func(module string, value any)
	// Ended is given the agencies of each end. It may be called under any lock.
	Ended func(call lmr.PrivateCall, callers, called []configs.Agency)
}

// A Service is one rack's private calls. Its lock is taken under any other, and none is taken under it.
type Service struct {
	options Options

	mu sync.Mutex
	// begun has the latest call to each party.
	begun    map[bridge.RadioID]beginning
	consoles map[bridge.RadioID]func() bridge.Sink
	outgoing map[callID]*outgoing
	incoming map[incomingKey]*incoming
}

type beginning struct {
	caller presence.Party
	at     time.Time
}

// New returns a service with no calls.
func New(options Options) *Service {
	return &Service{
		options: options, begun: map[bridge.RadioID]beginning{}, consoles: map[bridge.RadioID]func() bridge.Sink{},
		outgoing: map[callID]*outgoing{}, incoming: map[incomingKey]*incoming{},
	}
}

// Dial implements direct.Rack.
func (s *Service) Dial(call direct.Call, now time.Time) direct.Route {
	from := s.options.Presence.RadioAt(call.Caller, call.From)
	if call.Format == codec.AMBE { // whose links time and report a call that goes nowhere
		return s.route(from, call.Called, call.Format, now)
	}
	member, refusal := s.DialFor(from, call.Called, call.Format, now)
	return direct.Route{Member: member, Refusal: refusal}
}

// CallEnded implements direct.Rack.
func (s *Service) CallEnded(call lmr.PrivateCall) {
	s.options.Ended(call, s.options.Walls().Of(call.From), s.options.Walls().Of(call.To))
}

// route takes a call from any party. Only a DMR radio's route may lack both a member and a refusal.
func (s *Service) route(from presence.Party, called bridge.RadioID, format codec.Format, now time.Time) direct.Route {
	to := s.options.Presence.Find(called)
	isRadios := from.Kind == presence.Radio && to.Kind == presence.Radio
	switch {
	case to.Rack == "", called == from.ID && !isRadios:
		return direct.Route{Refusal: lmr.Unmapped}
	case !s.options.Walls().Allows(from.Agencies, to.Agencies):
		return direct.Route{To: to.Place, Refusal: lmr.NotAllowed}
	case isRadios && s.options.Presence.AreOneNetwork(from.Place, to.Place), s.isCopy(from, called, now):
		// The other receiver's rack carries the call, if it needs that, and records it.
		return direct.Route{Member: s.newGroup(nil).Join(bridge.MemberOptions{Name: from.Module})}
	case isRadios && to.Rack == s.options.Rack && from.Format == codec.AMBE && to.Format == codec.AMBE:
		return direct.Route{To: to.Place}
	}
	c := &call{service: s, from: from, to: to}
	if isRadios && from.Module == to.Module && from.Format == to.Format && from.Station == to.Station { // they need us only for the record
		return direct.Route{Member: s.newGroup(c).Join(bridge.MemberOptions{Name: from.Module})}
	}
	var sink bridge.Sink
	if to.Rack == s.options.Rack {
		sink = s.sinkOf(to)
	} else {
		c.forwarder = &forwarder{call: c, format: format}
		sink = c.forwarder
	}
	if sink == nil {
		return direct.Route{To: to.Place, Refusal: lmr.Unmapped}
	}
	return direct.Route{Member: s.connect(from, to, sink, c, now)}
}

// DialFor returns the member that takes the talk of any party but a DMR radio. If there is none, it records the attempt.
func (s *Service) DialFor(from presence.Party, called bridge.RadioID, format codec.Format, now time.Time) (*bridge.Member, lmr.RefusalKind) {
	route := s.route(from, called, format, now)
	if route.Member != nil {
		return route.Member, ""
	}
	s.options.Ended(lmr.PrivateCall{
		CallReport: bridge.CallReport{
			CallInfo: bridge.CallInfo{Source: from.ID}, ID: bridge.CallID{Talk: bridge.TalkID(newCallID())},
			Member: from.Module, Started: now, Ended: now, Format: format,
		},
		To: lmr.PrivateParty{Radio: called}, Failure: string(route.Refusal),
	}, from.Agencies, nil)
	return nil, route.Refusal
}

// isCopy notes the beginning of a call, unless another receiver has just brought the same.
func (s *Service) isCopy(from presence.Party, called bridge.RadioID, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if first := s.begun[called]; first.caller.ID == from.ID && !first.caller.IsAt(from.Place) && now.Sub(first.at) < copyTime {
		return true
	}
	if len(s.begun) >= maxCalls {
		clear(s.begun)
	}
	s.begun[called] = beginning{from, now}
	return false
}

// sinkOf returns nil if the party is not on this rack after all.
func (s *Service) sinkOf(to presence.Party) bridge.Sink {
	switch to.Kind {
	case presence.Unit:
		return s.options.RingUnit(to.ID)
	case presence.Console:
		s.mu.Lock()
		ring := s.consoles[to.ID]
		s.mu.Unlock()
		if ring != nil {
			return ring()
		}
	case presence.Radio:
		if link := s.options.Presence.LinkOf(to.Place); link != nil {
			return link.Call(to.ID, to.Place)
		}
	case presence.Nobody:
	}
	return nil
}

// newGroup returns one that needs no closing: without a call it sets no alarm, and holds nothing.
func (s *Service) newGroup(observer bridge.Observer) *bridge.Group {
	return bridge.NewGroup(bridge.GroupOptions{
		Settings: bridge.Settings{History: history, TimeLimit: bridge.DefaultTimeLimit}, Codecs: s.options.Codecs, NewAlarm: link.NewAlarm, Observer: observer,
	})
}

// connect returns the caller's member of a new group, in which the sink listens.
func (s *Service) connect(from, to presence.Party, sink bridge.Sink, observer bridge.Observer, now time.Time) *bridge.Member {
	group := s.newGroup(observer)
	listener := bridge.MemberOptions{Name: calledName, Guest: true}
	if to.Kind == presence.Radio && to.Rack == s.options.Rack {
		listener.Panicked = func(value any) { s.options.Panicked(to.Module, value) }
	}
	group.Join(listener).Listen(sink, now)
	return group.Join(bridge.MemberOptions{Name: from.Module})
}

// answer has private calls to a browser's ID played by what ring returns, until leave is called. It fails if another
// browser on this rack has the ID.
func (s *Service) answer(id bridge.RadioID, account configs.Name, owner configs.Agency, ring func() bridge.Sink) (leave func(), ok bool) {
	s.mu.Lock()
	if ok = s.consoles[id] == nil; ok {
		s.consoles[id] = ring
	}
	s.mu.Unlock()
	if !ok {
		return nil, false
	}
	s.options.Presence.AddConsole(id, account, owner)
	return func() {
		s.options.Presence.RemoveConsole(id)
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.consoles, id)
	}, true
}

// A call observes the group on the caller's rack.
type call struct {
	quiet
	service  *Service
	from, to presence.Party
	// forwarder is nil if the called party is on this rack.
	forwarder *forwarder
}

func (c *call) Delivered(report bridge.CallReport, deliveries []bridge.Delivery) {
	if c.forwarder == nil || !c.forwarder.awaitVerdict(report) {
		c.record(report, failureOf(deliveries))
	}
}

func (c *call) record(report bridge.CallReport, failure string) {
	c.service.options.Ended(lmr.PrivateCall{CallReport: report, From: c.from.Party(c.from.ID), To: c.to.Party(c.to.ID), Failure: failure}, c.from.Agencies, c.to.Agencies)
}

// failureOf is empty if the called party was sent any of the call.
func failureOf(deliveries []bridge.Delivery) string {
	var missed bridge.Miss
	for _, d := range deliveries {
		for _, span := range d.Spans {
			if span.Sent > 0 {
				return ""
			}
			missed = cmp.Or(missed, span.Missed)
		}
	}
	if missed == bridge.MissSlotBusy || missed == bridge.MissHangTime {
		return link.Busy.String()
	}
	return string(missed)
}

// quiet is an observer that wants only a call's deliveries.
type quiet struct{}

func (quiet) CallStarted(bridge.CallReport)          {}
func (quiet) CallEnded(bridge.CallReport)            {}
func (quiet) Forwarded(time.Time)                    {}
func (quiet) LoopStopped(_, _ bridge.CallReport)     {}
func (quiet) Unheard(string, error)                  {}
func (quiet) Emergency(bridge.CallReport)            {}
func (quiet) Steady(bridge.CallReport)               {}
func (quiet) Refused(bridge.CallReport, bridge.Miss) {}
