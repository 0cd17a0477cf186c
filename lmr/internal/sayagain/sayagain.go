// Package sayagain plays a talk group's last call again to a radio that asks for it. A link recognises the request
// and supplies the sink; the choice of the call, the limits and the counting are here.
package sayagain

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/later"
)

const (
	// MaxRequest is the longest call that is taken for a request.
	MaxRequest = 3 * time.Second
	// turnaround gives the radio time to go back to receiving.
	turnaround = 300 * time.Millisecond
	// maxReplays bounds the replays that a link plays, or looks for in the recordings, at once.
	maxReplays = 8
)

var (
	faultLongRequest = drop.New(link.Limit, "a say-again call must be shorter than 3 s")
	faultNoLastCall  = drop.New(link.Unmapped, "there is no call that may be said again")
	faultReplays     = drop.New(link.Limit, "too many calls are being said again")
	faultOwnReplay   = drop.New(link.Looped, "a call from the say-again ID is a replay, and no request")
	faultBusy        = drop.New(link.Busy, "the slot or channel for saying a call again is taken")
)

// A Leg is a talk group whose last call a radio may mean.
type Leg struct {
	Member *bridge.Member
	// IsPreferred puts the leg's call before later ones of legs that are not.
	IsPreferred bool
	// Sink sends to the radio that asked, and gives way to any call.
	Sink bridge.Sink
}

// A Request is a call to the say-again ID that has ended.
type Request struct {
	Radio     bridge.RadioID
	From      netip.AddrPort
	IsTooLong bool
	// Legs is called under the link's lock. It gives only the talk group that the radio called last, if that is known.
	Legs func() []Leg
}

// A Service is the replays of one link. The link's lock guards it.
type Service struct {
	env   lmr.Env
	id    bridge.RadioID
	later later.Func

	replays   []*bridge.Group
	searching int
	isClosed  bool
}

// New returns a service whose replays come from the ID. The lock comes before those of talk groups.
func New(env lmr.Env, id bridge.RadioID, lock sync.Locker) *Service {
	return &Service{env: env, id: id, later: later.Under(lock, env.NewAlarm)}
}

// SetID needs the link's lock.
func (s *Service) SetID(id bridge.RadioID) { s.id = id }

// Ask answers a request shortly. It may be called under any lock.
func (s *Service) Ask(request Request) {
	s.later(turnaround, func(now time.Time) { s.answer(request, now).Count(s.env.Monitor, request.From, now) })
}

func (s *Service) answer(request Request, now time.Time) *drop.Cause {
	s.forgetFinished(now)
	switch {
	case request.Radio == s.id:
		return faultOwnReplay
	case request.IsTooLong:
		return faultLongRequest
	case len(s.replays)+s.searching >= maxReplays:
		return faultReplays
	}
	legs := request.Legs()
	if len(legs) != 1 {
		// A guess among talk groups, which may be several agencies', gets only what has just been on the air.
		sink, call := latest(legs)
		return s.play(call, sink, request, now)
	}
	s.searching++
	go func() {
		call := legs[0].Member.Recall(request.Radio)
		s.later(0, func(now time.Time) {
			s.searching--
			s.play(call, legs[0].Sink, request, now).Count(s.env.Monitor, request.From, now)
		})
	}()
	return nil
}

func (s *Service) forgetFinished(now time.Time) {
	s.replays = slices.DeleteFunc(s.replays, func(g *bridge.Group) bool {
		isOver := !g.Stats().Playing
		if isOver {
			g.Close(now)
		}
		return isOver
	})
}

func latest(legs []Leg) (bridge.Sink, *bridge.Recording) {
	var best Leg
	var last *bridge.Recording
	for _, leg := range legs {
		call := leg.Member.LastCall()
		switch {
		case call == nil:
		case last == nil, leg.IsPreferred && !best.IsPreferred, leg.IsPreferred == best.IsPreferred && call.Ended.After(last.Ended):
			best, last = leg, call
		}
	}
	return best.Sink, last
}

func (s *Service) play(call *bridge.Recording, sink bridge.Sink, request Request, now time.Time) *drop.Cause {
	if call == nil || s.isClosed {
		return faultNoLastCall
	}
	// The replay comes from the ID that was called, so the alias has to say who spoke. It must raise no alarm.
	if call.Source != 0 {
		call.Alias = cmp.Or(call.Alias, strconv.FormatUint(uint64(call.Source), 10))
	}
	call.CallInfo = bridge.CallInfo{Source: s.id, Alias: call.Alias}
	s.replays = append(s.replays, call.Play(&countedSink{Sink: sink, monitor: s.env.Monitor, asker: request.From}, s.env.NewAlarm, now))
	return nil
}

// Close ends the replays, and starts no more. The caller holds the link's lock.
func (s *Service) Close(now time.Time) {
	for _, g := range s.replays {
		g.Close(now)
	}
	s.replays, s.isClosed = nil, true
}

// A countedSink counts its frames as repair, and is not asked again if the channel is taken.
type countedSink struct {
	bridge.Sink
	monitor   *link.Monitor
	asker     netip.AddrPort
	isRefused bool
}

func (c *countedSink) Start(call *bridge.CallInfo, now time.Time) bool {
	c.isRefused = !c.Sink.Start(call, now)
	if c.isRefused {
		faultBusy.Count(c.monitor, c.asker, now)
	}
	return true
}

func (c *countedSink) Voice(burst *bridge.Burst, now time.Time) {
	result := link.RepairBusy
	if !c.isRefused {
		c.Sink.Voice(burst, now)
		if burst.Missed == "" {
			result = link.RepairServed
		}
	}
	c.monitor.Repair(result, c.Output().Frames)
}

func (c *countedSink) End(cut bool, now time.Time) bool { return c.isRefused || c.Sink.End(cut, now) }
