// Package playout says a call of the rack's own into a talk group, in real time.
package playout

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/engine"
	"github.com/roipd/roipd/rack/internal/refusal"
)

// timeout is how long other racks wait for a talk whose rack has died.
const timeout = time.Second

// Why a call does not start.
var (
	ErrBusy       = refusal.New(http.StatusConflict, "somebody is talking in the talk group; try again when it is idle")
	ErrOverloaded = refusal.New(http.StatusServiceUnavailable, "the rack has no room for another call")
)

var errTakenOver = errors.New("another call took the floor, or the talk group changed")

// Admit is the engine's.
type Admit func(engine.Guest) (leave func(), err error)

// A Call is what is said, and by which guest.
type Call struct {
	TalkGroup bridge.GroupID
	Guest     string
	Info      bridge.CallInfo
	Sender    uint64
	Format    codec.Format
	Voice     [][]byte
	// First is the number of the first frame.
	First bridge.FrameNumber
}

// A Player has the floor, until Play returns.
type Player struct {
	call  Call
	talk  *bridge.Talk
	leave func()
}

// Start asks for the floor, and does not wait for it.
func Start(admit Admit, call Call) (*Player, error) {
	var member atomic.Pointer[bridge.Member]
	leave, err := admit(engine.Guest{
		TalkGroup: call.TalkGroup, Agency: configs.AllAgencies, Options: bridge.MemberOptions{Name: call.Guest}, Joined: member.Store,
	})
	if err != nil {
		return nil, err
	}
	m := member.Load()
	if m == nil {
		return nil, refusal.UnknownGroup(call.TalkGroup) // a reload has just removed it
	}
	var verdict atomic.Pointer[bridge.Verdict]
	verdict.Store(&bridge.Verdict{})
	talk := m.Talk(call.Info, bridge.TalkOptions{
		Format: call.Format, Sender: call.Sender, Timeout: timeout, Explicit: true,
		Told: func(v bridge.Verdict, _ time.Time) { verdict.Store(&v) },
	}, time.Now())
	told := verdict.Load()
	if told.Standing == bridge.Granted {
		return &Player{call: call, talk: talk, leave: leave}, nil
	}
	leave()
	if told.Standing == bridge.Denied && told.Denial == bridge.DeniedOverload {
		return nil, ErrOverloaded
	}
	return nil, ErrBusy
}

// ID is that of the call's record.
func (p *Player) ID() bridge.CallID { return bridge.CallID{Talk: p.talk.ID()} }

// Play returns when the call has been said, or cut short.
func (p *Player) Play(ctx context.Context) error {
	defer p.leave()
	defer func() { p.talk.End(time.Now()) }()
	start, timer := time.Now(), time.NewTimer(0)
	defer timer.Stop()
	for n, frame := range p.call.Voice {
		timer.Reset(time.Until(start.Add(time.Duration(n) * codec.FrameDuration)))
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-timer.C:
		}
		if !p.talk.Put(p.call.First+bridge.FrameNumber(n), frame, time.Now()) {
			return errTakenOver
		}
	}
	return nil
}
