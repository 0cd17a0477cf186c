// Package testcall sends a tone or speech to one leg of a talk group, from the rack that has the module.
package testcall

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/playout"
	"github.com/roipd/roipd/rack/internal/records"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/route"
)

const (
	topic  peers.Topic[order, outcome] = "testcall1"
	action audit.Action                = "test_call"
	// tailTime is how long a spare is kept after the last frame, to send what it holds and end the call.
	tailTime = 2 * time.Second
)

// An order goes to the rack that has the member's module.
type order struct {
	TalkGroup bridge.GroupID `json:"talkgroup"`
	Member    string         `json:"member"`
	Voice     []byte         `json:"voice"` // L16
}

// An outcome has the call's ID, or else the status and the text of a refusal.
type outcome struct {
	Call    string `json:"call,omitempty"`
	Status  int    `json:"status,omitempty"`
	Refusal string `json:"refusal,omitempty"`
}

// Options are what the service needs.
type Options struct {
	Link   *peers.Link
	Audit  *audit.Recorder
	Plan   func() *plan.Plan
	Status func() cluster.Status
	Admit  playout.Admit
	// Borrow lets a member send, even if it is a spare.
	Borrow func(id bridge.GroupID, member string) (giveBack func(), err error)
}

// A Service is one rack's test calls.
type Service struct {
	options Options
	life    context.Context
	end     context.CancelFunc
	// starting keeps a call from starting while Close waits.
	starting sync.Mutex
	playing  sync.WaitGroup
}

// New returns a service that takes other racks' orders too.
func New(options Options) *Service {
	s := &Service{options: options}
	s.life, s.end = context.WithCancel(context.Background())
	topic.Serve(options.Link, func(_ string, o order) (outcome, error) {
		id, err := s.start(o)
		if refused := (refusal.Error{}); errors.As(err, &refused) {
			return outcome{Status: refused.Status, Refusal: err.Error()}, nil
		}
		return outcome{Call: id}, err
	})
	return s
}

// Routes are the service's part of the API.
func (s *Service) Routes() []route.Route {
	return []route.Route{route.JSON(route.Route{
		Pattern: "POST talkgroups/{talkgroup}/test-call", Summary: "Send a tone or speech to one leg", Role: configs.Supervisor,
		MaxBody: api.MaxTestWAV * 3 / 2, // in base 64
	}, s.send)}
}

func (s *Service) send(c *route.Caller, asked api.TestCall) (started api.StartedTestCall, err error) {
	if err := c.MustControl("send a test call", c.TalkGroup); err != nil {
		return started, err
	}
	voice, kind, badVoice := voiceOf(asked)
	to, badTarget := findTarget(s.options.Plan(), s.options.Status(), c.TalkGroup, asked)
	if err := cmp.Or(badVoice, badTarget); err != nil {
		return started, err
	}
	act := c.Act(action)
	act.TalkGroups, act.Subject = []bridge.GroupID{c.TalkGroup}, to.member
	answer, err := topic.Ask(c.Context(), s.options.Link, to.rack, order{c.TalkGroup, to.member, voice})
	if err != nil {
		act.Reason = kind + ", which may or may not have been sent"
		s.options.Audit.Record(act)
		return started, refusal.New(http.StatusServiceUnavailable, "%w", err)
	} else if answer.Refusal != "" {
		return started, refusal.New(answer.Status, "%s", answer.Refusal)
	}
	seconds := float64(len(voice)/codec.L16.FrameSize()) / framesPerSecond
	act.Reason = fmt.Sprintf("%s of %g s, call %s", kind, seconds, answer.Call)
	s.options.Audit.Record(act)
	return api.StartedTestCall{Call: answer.Call, Member: to.member, Module: to.module, Rack: to.rack, Seconds: seconds}, nil
}

func (s *Service) start(o order) (id string, err error) {
	s.starting.Lock()
	defer s.starting.Unlock()
	if size := codec.L16.FrameSize(); len(o.Voice)%size != 0 || len(o.Voice) > maxFrames*size {
		return "", errors.New("the voice of the test call is damaged or too long")
	} else if s.life.Err() != nil {
		return "", errors.New("it is stopping")
	}
	giveBack, err := s.options.Borrow(o.TalkGroup, o.Member)
	if err != nil {
		return "", err
	}
	player, err := playout.Start(s.options.Admit, playout.Call{
		TalkGroup: o.TalkGroup, Guest: plan.TestGuest + o.Member, Info: bridge.CallInfo{Destination: o.TalkGroup, Alias: "Test call"},
		Format: codec.L16, Voice: slices.Collect(slices.Chunk(o.Voice, codec.L16.FrameSize())),
	})
	if err != nil {
		giveBack()
		return "", err
	}
	s.playing.Go(func() {
		defer giveBack()
		if player.Play(s.life) != nil {
			return // the call's record says what cut it short
		}
		select {
		case <-time.After(tailTime):
		case <-s.life.Done():
		}
	})
	return records.NameOf(player.ID()), nil
}

// Close ends the test calls that this rack is sending.
func (s *Service) Close() {
	s.starting.Lock()
	defer s.starting.Unlock()
	s.end()
	s.playing.Wait()
}
