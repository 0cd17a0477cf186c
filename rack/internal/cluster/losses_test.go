package cluster_test

import (
	"fmt"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

// A lossCause is one of those that docs/reference/cluster.md admits.
type lossCause string

const (
	rackWasDown lossCause = "the talker's rack was down, or just starting"
	numberTaken lossCause = "another home had used its packet's number"
	splitHealed lossCause = "its side had yet to play it when a long split healed"
	takenAsCopy lossCause = "a radio with no ID was taken for the talker whose rack had fallen silent"
)

// A spell is a time in which frames that a rack hears may be lost.
type spell struct {
	cause      lossCause
	rack       int // or anyRack
	start, end time.Time
}

const anyRack = -1

// excuse adds a spell round the present moment.
func (w *world) excuse(cause lossCause, rack int, before, after time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.spells = append(w.spells, spell{cause, rack, time.Now().Add(-before), time.Now().Add(after)})
}

// wantLossExplained wants one of the causes for each frame before end that the listener has not played.
func (w *world) wantLossExplained(group bridge.GroupID, end frameID, allowed ...lossCause) {
	w.t.Helper()
	played, _ := w.played(group)
	w.wantNoneTwice(fmt.Sprint("the listener of ", group), played, end)
	w.mu.Lock()
	defer w.mu.Unlock()
	var unexplained []frameID
	for id := frameID(1); id < end; id++ {
		if !slices.Contains(played, id) && !slices.Contains(allowed, w.causeOfLoss(group, id)) {
			unexplained = append(unexplained, id)
		}
	}
	if len(unexplained) > 0 {
		w.t.Errorf("the listener of %d missed the frames %v of %d", group, unexplained, end)
	}
}

func (w *world) causeOfLoss(group bridge.GroupID, id frameID) lossCause {
	i := slices.IndexFunc(w.talks[group], func(t saidTalk) bool { return t.first <= id && id < t.end })
	if i < 0 {
		return rackWasDown
	}
	if slices.ContainsFunc(w.heard[group], func(p packet) bool { return p.frame == id }) {
		return numberTaken
	}
	talk := w.talks[group][i]
	said := talk.started.Add(time.Duration(id-talk.first) * codec.FrameDuration)
	for _, s := range w.spells {
		if (s.rack == talk.rack || s.rack == anyRack) && said.After(s.start) && said.Before(s.end) {
			return s.cause
		}
	}
	if !w.hasRadioIDs && (w.wasCopy(group, talk) || i+1 < len(w.talks[group]) && w.wasCopy(group, w.talks[group][i+1])) {
		return takenAsCopy
	}
	return ""
}

// wasCopy reports whether some rack has played the talk as part of another rack's.
func (w *world) wasCopy(group bridge.GroupID, talk saidTalk) bool {
	return slices.ContainsFunc(w.calls[group], func(c endedCall) bool {
		return c.Talk != talk.id && c.Started.Before(talk.started) && c.Ended.After(talk.started) &&
			!slices.ContainsFunc(w.calls[group], func(own endedCall) bool { return own.rack == c.rack && own.Talk == talk.id && own.First == 0 })
	})
}
