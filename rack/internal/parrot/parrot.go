// Package parrot plays each call of a parrot talk group back to where it came from. Every rack keeps watch, and the
// talk group's home plays.
package parrot

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/engine"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/playout"
	"github.com/roipd/roipd/rack/internal/talker"
	"github.com/roipd/roipd/rack/internal/wakeup"
)

const (
	// turnaround is how long the floor must be idle first, for the radio to go back to receiving.
	turnaround = time.Second
	// maxWaiting calls are kept while others talk.
	maxWaiting = 4

	// A call may be a playback's echo if it starts within roundTrip of that one's start, or within overlap of its end.
	// After maxLaps of those in a row from one talker, the next is not played.
	roundTrip = 2 * time.Second
	overlap   = 100 * time.Millisecond
	maxLaps   = 3
)

// Options are what the service needs.
type Options struct {
	Log    *slog.Logger
	Admit  playout.Admit
	IsHome func(bridge.GroupID) bool
	// RunsIn gives the talk group itself, or the one that it is patched into.
	RunsIn func(bridge.GroupID) bridge.GroupID
}

// A Service runs a rack's parrots. One goroutine at a time configures or closes it.
type Service struct {
	options Options
	stops   map[bridge.GroupID]context.CancelFunc
	running sync.WaitGroup
}

// New returns a service with no parrot.
func New(options Options) *Service {
	return &Service{options: options, stops: map[bridge.GroupID]context.CancelFunc{}}
}

// Configure follows a plan that the engine runs already.
func (s *Service) Configure(next *plan.Plan) (err error) {
	for id, stop := range s.stops {
		if g := next.Groups[id]; g == nil || !g.Config.Parrot {
			stop()
			delete(s.stops, id)
		}
	}
	for _, g := range next.Order {
		if g.Config.Parrot && s.stops[g.ID] == nil {
			err = errors.Join(err, s.start(g.ID))
		}
	}
	return err
}

func (s *Service) start(id bridge.GroupID) error {
	p := &parrot{Options: s.options, id: id, changed: wakeup.New(), seen: time.Now()}
	leave, err := s.options.Admit(engine.Guest{TalkGroup: id, Agency: configs.AllAgencies, Options: bridge.MemberOptions{Name: "parrot"}, Joined: p.joined})
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stops[id] = stop
	s.running.Go(func() {
		defer leave()
		p.run(ctx)
	})
	return nil
}

// Close ends what is being played back.
func (s *Service) Close() {
	for _, stop := range s.stops {
		stop()
	}
	s.running.Wait()
}

// A parrot is one talk group's.
type parrot struct {
	Options
	id      bridge.GroupID
	member  atomic.Pointer[bridge.Member]
	isIdle  atomic.Bool
	changed wakeup.Signal

	// Only run uses the rest.
	seen    time.Time // the end of the last call that was looked at
	waiting []bridge.PastCall
	last    playback
}

// A playback is the last call that was played back.
type playback struct {
	member         string
	source         bridge.RadioID
	started, ended time.Time
	laps           int
}

func (p *parrot) joined(member *bridge.Member) {
	p.member.Store(member)
	if member != nil {
		member.Watch(func(floor bridge.Floor, _ time.Time) {
			p.isIdle.Store(len(floor.Holders) == 0)
			p.changed.Raise()
		}, time.Now())
	}
}

func (p *parrot) run(ctx context.Context) {
	var quiet <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-p.changed:
			p.collect()
		case <-quiet:
			p.playBack(ctx)
		}
		quiet = nil
		if len(p.waiting) > 0 && p.isIdle.Load() {
			quiet = time.After(turnaround)
		}
	}
}

// collect takes the calls that have ended. In a patch those of the other talk groups are left alone.
func (p *parrot) collect() {
	member := p.member.Load()
	if member == nil {
		return
	}
	for _, call := range member.CallsSince(p.seen) {
		p.seen = call.Report.Ended
		_, own := plan.OwnGroup(call.Report.Member, p.RunsIn(p.id))
		switch {
		case own != p.id || !p.IsHome(p.id):
		case call.Report.Source == bridge.RadioID(p.id):
			p.skip(call, "it has the parrot's own ID, and so is its echo")
		case p.last.isEchoedBy(call) && p.last.laps >= maxLaps:
			p.skip(call, "its member seems to send every playback back")
		case len(p.waiting) == maxWaiting:
			p.skip(call, "too many calls are waiting")
		default:
			p.waiting = append(p.waiting, call)
		}
	}
}

func (b playback) isEchoedBy(call bridge.PastCall) bool {
	return call.Report.Member == b.member && call.Report.Source == b.source && (call.Report.Started.Before(b.started.Add(roundTrip)) || call.Report.Started.Before(b.ended.Add(overlap)))
}

func (p *parrot) skip(call bridge.PastCall, why string) {
	p.Log.Warn("the parrot does not play a call back", append(talker.LogFields(call.Report), "talkgroup", p.id, "reason", why)...)
}

// playBack uses the talk group's ID as the source, since many radios mute a call that has their own.
func (p *parrot) playBack(ctx context.Context) {
	call := p.waiting[0]
	member, _ := plan.OwnGroup(call.Report.Member, p.id)
	player, err := playout.Start(p.Admit, playout.Call{
		TalkGroup: p.id, Guest: plan.ParrotGuest + member, Sender: call.Report.Sender, Format: call.Report.Format, Voice: call.Voice, First: call.VoiceFrom,
		Info: bridge.CallInfo{Source: bridge.RadioID(p.id), Destination: p.id, Alias: "Parrot", Encrypted: call.Report.Encrypted || call.Report.Unverified, Cipher: call.Report.Cipher},
	})
	if errors.Is(err, playout.ErrBusy) {
		return
	}
	p.waiting = p.waiting[1:]
	if err != nil {
		p.skip(call, err.Error())
		return
	}
	if !call.IsWhole() {
		p.Log.Warn("the parrot plays back only the end of a long call", "talkgroup", p.id, "member", call.Report.Member, "limit", plan.ParrotLength)
	}
	next := playback{member: call.Report.Member, source: call.Report.Source, started: time.Now()}
	if p.last.isEchoedBy(call) {
		next.laps = p.last.laps + 1
	}
	_ = player.Play(ctx) // the call's record says what cut it short
	next.ended = time.Now()
	p.last = next
}
