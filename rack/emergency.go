package rack

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/ledger"
)

const (
	maxEmergencies = 1024
	// Senders choose radio IDs. Past maxNamedEmergencies a member's further radios share one entry, so that a flood
	// from one member leaves room for the others.
	maxNamedEmergencies = 512
)

func radioKey(e api.Emergency) string  { return fmt.Sprintf("%d radio %d", e.TalkGroup, e.Source) }
func memberKey(e api.Emergency) string { return fmt.Sprintf("%d member %s", e.TalkGroup, e.Member) }

// latch writes a repeat too, so that it outlasts an acknowledgement which another rack took before it.
func (d *dispatch) latch(e api.Emergency) {
	hasRoom, isLatched := d.emergencies.Len() < maxNamedEmergencies, false
	repeat := func(before *api.Emergency) *api.Emergency {
		if isLatched = true; before != nil {
			e.Raised = before.Raised
		}
		return &e
	}
	if e.Source != 0 {
		d.emergencies.Update(radioKey(e), e.Last, func(before *api.Emergency) *api.Emergency {
			if before == nil && !hasRoom {
				return nil
			}
			return repeat(before)
		})
	}
	if !isLatched && !d.emergencies.Update(memberKey(e), e.Last, repeat) {
		d.log.Error("an emergency is not latched, since too many are; acknowledge some", "talkgroup", e.TalkGroup, "member", e.Member, "source", e.Source)
		d.announce(e)
	}
}

func (d *dispatch) announce(e api.Emergency) {
	d.mu.Lock()
	d.raised[e.TalkGroup]++
	d.mu.Unlock()
	d.publish(api.Event{Kind: api.EmergencyRaised, Rack: e.Rack, TalkGroup: e.TalkGroup, Emergency: &e})
}

func (d *dispatch) emergencyChanged(before *api.Emergency, after ledger.Entry[api.Emergency]) {
	if !d.isRestored.Load() {
		return
	}
	isForeign := after.Rack != string(d.rack.name)
	switch e := after.Value; {
	case e != nil && (before == nil || before.Source != e.Source):
		if d.announce(*e); isForeign {
			d.log.Warn("EMERGENCY", "talkgroup", e.TalkGroup, "member", e.Member, "source", e.Source, "rack", after.Rack)
		}
	case after.IsDropped():
		d.recordLater(audit.Record{
			Action: audit.Acknowledge, By: "roipd", TalkGroups: []bridge.GroupID{before.TalkGroup}, Emergency: before,
			Reason: "nobody acknowledged it; it was dropped, since too many were latched",
		})
	case e == nil && before != nil:
		d.publish(api.Event{Kind: api.EmergencyAcknowledged, Rack: after.Rack, TalkGroup: before.TalkGroup, Emergency: before})
		if isForeign {
			d.log.Info("emergency acknowledged", "talkgroup", before.TalkGroup, "member", before.Member, "source", before.Source, "rack", after.Rack)
		}
	}
	d.changed(after.Rack)
}

// latched lists the emergencies, oldest first.
func (d *dispatch) latched() []api.Emergency {
	all := append([]api.Emergency{}, d.emergencies.Values()...)
	slices.SortStableFunc(all, func(a, b api.Emergency) int { return a.Raised.Compare(b.Raised) })
	return all
}

// emergencyAlarm has a radio's member after the colon, so that it stays one alarm when the radio is heard another way.
func emergencyAlarm(e api.Emergency) api.Alarm {
	from, detail := describeTalker(0, e.Member), ""
	if e.Source != 0 {
		from, detail = fmt.Sprint("radio ", e.Source), ": last heard on "+e.Member
	}
	return api.Alarm{
		Kind: api.EmergencyLatched, TalkGroup: e.TalkGroup,
		Text: fmt.Sprintf("EMERGENCY in talk group %d from %s, since %s%s", e.TalkGroup, from, e.Raised.Format(time.RFC3339), detail),
	}
}

func (d *dispatch) latchedEvents() (all []api.Event) {
	for _, e := range d.latched() {
		all = append(all, api.Event{Kind: api.EmergencyRaised, Time: e.Raised, Rack: e.Rack, TalkGroup: e.TalkGroup, Emergency: &e})
	}
	return all
}

func (d *dispatch) raisedIn(id bridge.GroupID) uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.raised[id]
}

// acknowledge does not ask whether the talk group exists, since an emergency outlasts its removal from the config.
// It leaves those that check refuses.
func (d *dispatch) acknowledge(id bridge.GroupID, asked api.Acknowledgement, act audit.Record, check func(*api.Emergency) error) (outcome api.Outcome, err error) {
	var records []audit.Record
	var notOurs error
	for _, entry := range d.emergencies.Entries() {
		if e := entry.Value; e == nil || e.TalkGroup != id || !selects(asked.Selection, e.Source, e.Member) {
			continue
		}
		if err := check(entry.Value); err != nil {
			notOurs = err
			continue
		}
		if e := d.emergencies.Remove(entry.Key, time.Now()); e != nil {
			act.Action, act.TalkGroups, act.Emergency, act.Reason = audit.Acknowledge, []bridge.GroupID{id}, e, asked.Reason
			outcome.Acknowledged, records = append(outcome.Acknowledged, *e), append(records, act)
		}
	}
	if len(records) == 0 {
		return outcome, cmp.Or(notOurs, refuse(http.StatusConflict, "talk group %d has no emergency%s; roipd status lists them", id, describeSelection(asked.Selection)))
	}
	d.record(records...)
	_ = d.file.Now() // it is tried again
	return outcome, nil
}
