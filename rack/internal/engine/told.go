package engine

import (
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/cluster"
)

// told publishes the events of a call that this rack knows of only from the home.
func (o *observer) told(call bridge.CallReport, news cluster.CallNews) {
	switch {
	case news == cluster.CallStarted && o.announced.startTold(call.Talk):
		o.options.Events.Publish(o.event(api.CallStarted, call))
	case news == cluster.CallIsSteady:
		o.options.Events.Publish(o.event(api.RevokeSuggested, call))
	case news == cluster.CallEnded && o.announced.endTold(call.Talk):
		o.publishEnd(call, 0)
	}
}

// publishEnd is given how much of the call came before this rack had it.
func (o *observer) publishEnd(call bridge.CallReport, missed time.Duration) {
	event := o.event(api.CallEnded, call)
	event.Reason = call.Reason.String()
	if call.Reason == bridge.Steady {
		o.options.Events.Publish(api.Event{Kind: api.Revoked, TalkGroup: event.TalkGroup, Talker: event.Talker, Reason: event.Reason})
	}
	event.Seconds = (missed + time.Duration(call.Frames+call.Concealed)*codec.FrameDuration).Seconds()
	o.options.Events.Publish(event)
}

// announcedCalls gives a call one start and one end, though a rack may both be told of it and run it: when a guest joins
// in mid-call, or its talker reaches this rack. Once the rack runs a call, it ends it too.
type announcedCalls struct {
	mu sync.Mutex
	// told has when each call started that this rack does not run.
	told map[bridge.TalkID]time.Time
	// own are the latest calls that it has run.
	own []ownCall
}

type ownCall struct {
	talk   bridge.TalkID
	missed time.Duration
}

const maxOwnCalls = 4 * bridge.MaxTalkers

func (a *announcedCalls) findOwn(talk bridge.TalkID) int {
	return slices.IndexFunc(a.own, func(c ownCall) bool { return c.talk == talk })
}

// startOwn, startTold and endTold report whether the event is to be published.
func (a *announcedCalls) startOwn(talk bridge.TalkID) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	call := ownCall{talk: talk}
	started, wasTold := a.told[talk]
	if wasTold {
		call.missed = time.Since(started)
		delete(a.told, talk)
	}
	a.own = slices.Insert(a.own[:min(len(a.own), maxOwnCalls-1)], 0, call)
	return !wasTold
}

func (a *announcedCalls) missedOf(talk bridge.TalkID) time.Duration {
	a.mu.Lock()
	defer a.mu.Unlock()
	if i := a.findOwn(talk); i >= 0 {
		return a.own[i].missed
	}
	return 0
}

func (a *announcedCalls) startTold(talk bridge.TalkID) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.findOwn(talk) >= 0 {
		return false
	}
	if a.told == nil {
		a.told = map[bridge.TalkID]time.Time{}
	}
	a.told[talk] = time.Now()
	return true
}

func (a *announcedCalls) endTold(talk bridge.TalkID) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	_, isTold := a.told[talk]
	delete(a.told, talk)
	return isTold
}
