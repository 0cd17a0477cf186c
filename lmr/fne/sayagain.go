package fne

import (
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/sayagain"
)

const (
	// maxCallers bounds the radios whose last talk group is remembered. When there are more, all are forgotten.
	maxCallers = 10_000
	// A request is judged by its length when it has ended, so that the rest of a long one is not another request.
	noTimeLimit = 24 * time.Hour
)

// sayAgain takes the group calls to one talk group as requests, and answers on that talk group, since an FNE routes
// nothing else to a peer that no radio is affiliated with. The module's lock guards it.
type sayAgain struct {
	id      bridge.RadioID
	replays *sayagain.Service
	lines   map[lmr.Address]*requestLine
	// callers has the leg that each radio called last.
	callers map[bridge.RadioID]lmr.Address
}

// A requestLine is that talk group in one mode and slot. It observes a group of its own, which times the requests.
type requestLine struct {
	module *module
	group  *bridge.Group
	leg    lmr.Leg
	// isAnswering keeps a second replay off the talk group.
	isAnswering atomic.Bool
}

func requestAddresses(id bridge.RadioID) []lmr.Address {
	if id == 0 {
		return nil
	}
	group := bridge.GroupID(id)
	return []lmr.Address{
		{TalkGroup: group, Format: codec.IMBE}, {TalkGroup: group, Format: codec.PCMU},
		{TalkGroup: group, Format: codec.AMBE, Slot: 1}, {TalkGroup: group, Format: codec.AMBE, Slot: 2},
	}
}

// setSayAgain takes zero for none.
func (m *module) setSayAgain(id bridge.RadioID, now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := &m.sayAgain
	if id == s.id {
		return
	}
	old := s.lines
	s.id, s.lines, s.callers = id, map[lmr.Address]*requestLine{}, map[bridge.RadioID]lmr.Address{}
	s.replays.SetID(id)
	for address, line := range old {
		line.group.Close(now)
		m.routeDMR(address)
	}
	for _, address := range requestAddresses(id) {
		line := &requestLine{module: m}
		line.group = bridge.NewGroup(bridge.GroupOptions{Settings: bridge.Settings{TimeLimit: noTimeLimit}, NewAlarm: m.env.NewAlarm, Observer: line})
		line.leg = lmr.Leg{Address: address, Member: line.group.Join(bridge.MemberOptions{}), DefaultSource: id}
		s.lines[address] = line
		m.routeDMR(address)
	}
}

// routeDMR gives a DMR address that has no leg to its request line, or else to nobody.
func (m *module) routeDMR(address lmr.Address) {
	switch line := m.sayAgain.lines[address]; {
	case address.Format != codec.AMBE, m.legs[address] != nil:
	case line != nil:
		m.dmr.Attach(line.leg)
	default:
		m.dmr.Detach(address)
	}
}

func (m *module) noteCaller(radio bridge.RadioID, called lmr.Address) {
	s := &m.sayAgain
	if s.id == 0 || radio == 0 || m.legs[called] == nil || s.callers[radio] == called {
		return
	}
	if len(s.callers) == maxCallers {
		clear(s.callers)
	}
	s.callers[radio] = called
}

func (l *requestLine) CallEnded(call bridge.CallReport) {
	l.module.sayAgain.replays.Ask(sayagain.Request{
		Radio: call.Source, From: l.module.wire.remote.Addr(), Legs: func() []sayagain.Leg { return l.legs(call.Source) },
		IsTooLong: time.Duration(call.Frames+call.Concealed)*codec.FrameDuration > sayagain.MaxRequest,
	})
}

func (*requestLine) CallStarted(bridge.CallReport)      {}
func (*requestLine) Forwarded(time.Time)                {}
func (*requestLine) LoopStopped(_, _ bridge.CallReport) {}
func (*requestLine) Unheard(string, error)              {}
func (*requestLine) Emergency(bridge.CallReport)        {}
func (*requestLine) Steady(bridge.CallReport)           {}

// legs are those in the request's mode.
func (l *requestLine) legs(radio bridge.RadioID) (legs []sayagain.Leg) {
	m := l.module
	if m.sayAgain.lines[l.leg.Address] != l || m.legs[l.leg.Address] != nil {
		return nil // a reload has taken the talk group since
	}
	own, sink := m.legs[m.sayAgain.callers[radio]], answerSink{m.newSink(l.leg), l}
	for _, leg := range m.legs {
		if leg.Format == l.leg.Format && (own == nil || leg == own) && leg.Member.Admits(radio) {
			legs = append(legs, sayagain.Leg{Member: leg.Member, Sink: sink})
		}
	}
	return legs
}

type answerSink struct {
	bridge.Sink
	line *requestLine
}

func (s answerSink) Start(call *bridge.CallInfo, now time.Time) bool {
	if s.line.isAnswering.Swap(true) {
		return false
	}
	hasStarted := s.Sink.Start(call, now)
	s.line.isAnswering.Store(hasStarted)
	return hasStarted
}

func (s answerSink) End(cut bool, now time.Time) bool {
	hasEnded := s.Sink.End(cut, now)
	if hasEnded || cut {
		s.line.isAnswering.Store(false)
	}
	return hasEnded
}
