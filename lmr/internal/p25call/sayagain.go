package p25call

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
	"github.com/roipd/roipd/lmr/internal/sayagain"
)

const (
	// maxCallers bounds the radios whose last talk group is remembered. When there are more, all are forgotten.
	maxCallers = 10_000
	// A request is judged by its length when it has ended, so that the rest of a long one is not another request.
	noTimeLimit = 24 * time.Hour
)

// routeFrom returns the route of one sender's calls. A request to say again gets a group of its own, which times it.
func (l *Link) routeFrom(sender uint64, from *netip.AddrPort) lmr.Route {
	return func(address lmr.Address, private bool) *bridge.Member {
		if id := l.options.SayAgain; id == 0 || bridge.RadioID(address.TalkGroup) != id || !private && l.hasLegAt(address) {
			return l.route(address, private)
		}
		r := &request{link: l, sender: sender, from: *from, isPrivate: private}
		r.group = bridge.NewGroup(bridge.GroupOptions{Settings: bridge.Settings{TimeLimit: noTimeLimit}, NewAlarm: l.options.Env.NewAlarm, Observer: r})
		member := r.group.Join(bridge.MemberOptions{})
		member.Listen(nil, time.Now()) // a member on standby is not repeated to the other gateways
		return member
	}
}

func (l *Link) hasLegAt(address lmr.Address) bool {
	return l.addresses[l.key(address)] == address.TalkGroup
}

// NoteCaller remembers the talk group that the receiver's talker has called. Receiving must be held.
func (l *Link) NoteCaller(r *Receiver) {
	radio, group := r.control.source.Value, r.Destination()
	if l.options.SayAgain == 0 || radio == 0 || r.control.options.Value.Private || !l.HasLeg(group) || l.callers[radio] == group {
		return
	}
	if len(l.callers) == maxCallers {
		clear(l.callers)
	}
	l.callers[radio] = group
}

// Close ends the replays and the signalling.
func (l *Link) Close(now time.Time) {
	l.radios.Close()
	l.Receiving.Lock()
	defer l.Receiving.Unlock()
	l.replays.Close(now)
}

// A request is a call to the say-again ID. It observes that call's group.
type request struct {
	link      *Link
	group     *bridge.Group
	sender    uint64
	from      netip.AddrPort
	isPrivate bool
}

func (r *request) CallEnded(call bridge.CallReport) {
	r.link.options.Env.NewAlarm(r.group.Close).Set(call.Ended) // its lock is held here
	r.link.replays.Ask(sayagain.Request{
		Radio: call.Source, From: r.from, Legs: func() []sayagain.Leg { return r.legs(call.Source) },
		IsTooLong: time.Duration(call.Frames+call.Concealed)*codec.FrameDuration > sayagain.MaxRequest,
	})
}

func (*request) CallStarted(bridge.CallReport)      {}
func (*request) Forwarded(time.Time)                {}
func (*request) LoopStopped(_, _ bridge.CallReport) {}
func (*request) Unheard(string, error)              {}
func (*request) Emergency(bridge.CallReport)        {}
func (*request) Steady(bridge.CallReport)           {}

func (r *request) legs(radio bridge.RadioID) (legs []sayagain.Leg) {
	l := r.link
	// The answer is addressed as the request was, since many radios cannot make private calls.
	control := p25ldu.GroupCall(l.options.SayAgain, bridge.GroupID(l.options.SayAgain), false, 0)
	if r.isPrivate {
		control = p25ldu.PrivateCall(l.options.SayAgain, radio)
	}
	own, hasCalled := l.callers[radio]
	for key, member := range l.legs {
		if (!hasCalled || l.legs[own] == nil || key == own) && member.Admits(radio) {
			leg := lmr.Leg{Address: lmr.Address{TalkGroup: l.addresses[key]}}
			legs = append(legs, sayagain.Leg{Member: member, Sink: &replaySink{
				sink: sink{line: &l.Line, leg: leg, replay: &replay{control, r.sender}},
			}})
		}
	}
	return legs
}

// A replay is how a call that is said again is addressed.
type replay struct {
	control p25ldu.Word
	asker   uint64
}

// A replaySink has the line only while nothing else wants it.
type replaySink struct{ sink }

func (s *replaySink) Start(call *bridge.CallInfo, now time.Time) bool {
	s.line.Lock()
	defer s.line.Unlock()
	return s.takeLine(call, now)
}

func (s *replaySink) Voice(burst *bridge.Burst, now time.Time) {
	s.line.Lock()
	defer s.line.Unlock()
	if s.line.owner != &s.sink {
		burst.Missed = bridge.MissSlotBusy
		return
	}
	burst.Missed = s.line.outlet.Missed(now)
	s.line.sendFrame(&s.outgoing, burst.Data, now)
}

// endReplay frees the line for a call.
func (l *Line) endReplay(now time.Time) {
	if l.owner != nil && l.owner.replay != nil {
		l.finishAtOnce(&l.owner.outgoing, now)
		l.owner = nil
	}
}

// IsFor reports whether what is being sent is for a sender. It is for Outlet.Send.
func (l *Line) IsFor(sender uint64) bool {
	return l.owner == nil || l.owner.only == 0 || l.owner.only == sender
}
