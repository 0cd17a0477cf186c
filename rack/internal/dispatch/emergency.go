package dispatch

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/lww"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/talker"
)

const (
	// Senders choose radio IDs. Past maxNamedEmergencies a member's further radios share one entry, so that a flood
	// from one member leaves room for the others.
	maxNamedEmergencies = 512
)

func radioKey(e api.Emergency) string  { return fmt.Sprintf("%d radio %d", e.TalkGroup, e.Source) }
func memberKey(e api.Emergency) string { return fmt.Sprintf("%d member %s", e.TalkGroup, e.Member) }

// Emergency queues one to be latched, and reports whether there was room. It never waits.
func (d *Service) Emergency(e api.Emergency) bool {
	select {
	case d.heard <- e:
		return true
	default:
		return false
	}
}

func (d *Service) latchAll() {
	for {
		select {
		case e := <-d.heard:
			d.latch(e)
		case <-d.stop:
			for len(d.heard) > 0 {
				d.latch(<-d.heard)
			}
			return
		}
	}
}

// latch writes a repeat too, so that it outlasts an acknowledgement which another rack took before it.
func (d *Service) latch(e api.Emergency) {
	hasRoom, isLatched := d.options.Table.Emergencies.Len() < maxNamedEmergencies, false
	repeat := func(before *api.Emergency) *api.Emergency {
		if isLatched = true; before != nil {
			e.Raised = before.Raised
		}
		return &e
	}
	if e.Source != 0 {
		d.options.Table.Emergencies.Update(radioKey(e), e.Last, func(before *api.Emergency) *api.Emergency {
			if before == nil && !hasRoom {
				return nil
			}
			return repeat(before)
		})
	}
	if !isLatched && !d.options.Table.Emergencies.Update(memberKey(e), e.Last, repeat) {
		d.options.Log.Error("an emergency is not latched, since too many are; acknowledge some", "talkgroup", e.TalkGroup, "member", e.Member, "source", e.Source)
		d.announce(e)
	}
}

func (d *Service) announce(e api.Emergency) {
	d.mu.Lock()
	d.raised[e.TalkGroup]++
	d.mu.Unlock()
	d.options.Events.Publish(api.Event{Kind: api.EmergencyRaised, Rack: e.Rack, TalkGroup: e.TalkGroup, Emergency: &e})
}

func (d *Service) emergencyChanged(before *api.Emergency, after lww.Entry[api.Emergency]) {
	isForeign := after.Rack != d.options.Rack
	switch e := after.Value; {
	case e != nil && (before == nil || before.Source != e.Source):
		if d.announce(*e); isForeign {
			d.options.Log.Warn("EMERGENCY", "talkgroup", e.TalkGroup, "member", e.Member, "source", e.Source, "rack", after.Rack)
		}
	case after.IsDropped():
		d.options.Audit.RecordLater(audit.Record{
			Action: audit.Acknowledge, By: "roipd", TalkGroups: []bridge.GroupID{before.TalkGroup}, Emergency: before,
			Reason: "nobody acknowledged it; it was dropped, since too many were latched",
		})
	case e == nil && before != nil:
		d.options.Events.Publish(api.Event{Kind: api.EmergencyAcknowledged, Rack: after.Rack, TalkGroup: before.TalkGroup, Emergency: before})
		if isForeign {
			d.options.Log.Info("emergency acknowledged", "talkgroup", before.TalkGroup, "member", before.Member, "source", before.Source, "rack", after.Rack)
		}
	}
}

// Emergencies lists the emergencies, oldest first.
func (d *Service) Emergencies() []api.Emergency {
	all := append([]api.Emergency{}, d.options.Table.Emergencies.Values()...)
	slices.SortStableFunc(all, func(a, b api.Emergency) int { return a.Raised.Compare(b.Raised) })
	return all
}

// EmergencyEvents is the latched emergencies as a new client of the events is told of them.
func (d *Service) EmergencyEvents() (all []api.Event) {
	for _, e := range d.Emergencies() {
		all = append(all, api.Event{Kind: api.EmergencyRaised, Time: e.Raised, Rack: e.Rack, TalkGroup: e.TalkGroup, Emergency: &e})
	}
	return all
}

// RaisedIn counts a talk group's emergencies since the rack started.
func (d *Service) RaisedIn(id bridge.GroupID) uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.raised[id]
}

// acknowledge does not ask whether the talk group exists, since an emergency outlasts its removal from the config.
// It leaves those that check refuses.
func (d *Service) acknowledge(id bridge.GroupID, asked api.Acknowledgement, act audit.Record, check func(*api.Emergency) error) (outcome api.Outcome, err error) {
	var records []audit.Record
	var notOurs error
	for _, entry := range d.options.Table.Emergencies.Entries() {
		if e := entry.Value; e == nil || e.TalkGroup != id || !talker.IsSelected(asked.Selection, e.Source, e.Member) {
			continue
		}
		if err := check(entry.Value); err != nil {
			notOurs = err
			continue
		}
		if e := d.options.Table.Emergencies.Remove(entry.Key, time.Now()); e != nil {
			act.Action, act.TalkGroups, act.Emergency, act.Reason = audit.Acknowledge, []bridge.GroupID{id}, e, asked.Reason
			outcome.Acknowledged, records = append(outcome.Acknowledged, *e), append(records, act)
		}
	}
	if len(records) == 0 {
		return outcome, cmp.Or(notOurs, refusal.New(http.StatusConflict, "talk group %d has no emergency%s; roipd status lists them", id, talker.DescribeSelection(asked.Selection)))
	}
	d.options.Audit.Record(records...)
	_ = d.options.Table.Emergencies.Save() // it is tried again
	return outcome, nil
}
