package dispatch

import (
	"cmp"
	"math"
	"net/http"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/route"
	"github.com/roipd/roipd/rack/internal/talker"
)

// revoke ends all of the calls that are selected, or none.
func (d *Service) revoke(c *route.Caller, asked api.Revocation) (outcome api.Outcome, err error) {
	id, act := c.TalkGroup, c.Act(audit.Revoke)
	if asked.Override && strings.TrimSpace(asked.Reason) == "" {
		return outcome, refusal.New(http.StatusBadRequest, "an override needs a reason, for the audit log")
	}
	if asked.Priority == nil {
		asked.Priority = new(bridge.Priority(math.MaxUint8))
	}
	group, exists := d.options.Floor.GroupStatus(id)
	if !exists {
		return outcome, refusal.UnknownGroup(id)
	}
	var talks []bridge.TalkID
	var notOurs error
	for _, call := range group.Talkers {
		t := talker.Of(call, group.RunsIn)
		if !talker.IsSelected(asked.Selection, t.Source, t.Member) || !c.Account.Sees(t.TalkGroup) {
			continue
		}
		if !c.Account.Commands(t.TalkGroup, t.Member, t.Source) {
			notOurs = c.MustControl("revoke others' calls", t.TalkGroup)
			continue
		}
		if !asked.Override && !call.YieldsTo(*asked.Priority) {
			return api.Outcome{}, outranked(t, *asked.Priority)
		}
		talks, outcome.Revoked = append(talks, call.Talk), append(outcome.Revoked, t)
	}
	if len(talks) == 0 {
		return outcome, cmp.Or(notOurs, refusal.New(http.StatusConflict, "talk group %d has no call%s", id, talker.DescribeSelection(asked.Selection)))
	}
	if act.TalkGroups, act.Priority, act.Reason = []bridge.GroupID{id}, asked.Priority, asked.Reason; asked.Override {
		act.Action = audit.Override
	}
	var records []audit.Record
	for j, t := range outcome.Revoked {
		d.options.Events.Publish(api.Event{Kind: api.Revoked, TalkGroup: t.TalkGroup, Talker: &t, Reason: asked.Reason, Override: asked.Override})
		d.options.Floor.Revoke(group.RunsIn, talks[j], time.Now())
		act.Talker = &t
		records = append(records, act)
	}
	d.options.Audit.Record(records...)
	return outcome, nil
}

func outranked(t api.Talker, supervisor bridge.Priority) error {
	who := talker.Describe(t.Source, t.Member)
	switch {
	case t.Announcement:
		return refusal.New(http.StatusForbidden, "%s is making an announcement, which only an override with a reason ends", who)
	case t.Emergency:
		return refusal.New(http.StatusForbidden, "%s is making an emergency call, which only an override with a reason ends", who)
	default:
		return refusal.New(http.StatusForbidden, "%s has priority %d, which %d does not outrank; use a higher one, or an override with a reason", who, t.Priority, supervisor)
	}
}
