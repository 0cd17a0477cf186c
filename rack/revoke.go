package rack

import (
	"cmp"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/cluster"
)

// talkerOf describes a call of the running group in.
func talkerOf(call bridge.CallReport, in bridge.GroupID) api.Talker {
	member, id := ownGroup(call.Member, in)
	return api.Talker{
		TalkGroup: id, Member: member, Source: call.Source, Alias: call.Alias, Priority: call.Priority,
		Emergency: call.Emergency, Announcement: call.Announcement, Steady: call.IsSteady,
	}
}

func selects(s api.Selection, source bridge.RadioID, member string) bool {
	return (s.Source == 0 || s.Source == source) && (s.Member == "" || s.Member == member)
}

func describeSelection(s api.Selection) (text string) {
	if s.Source != 0 {
		text = fmt.Sprintf(" from radio %d", s.Source)
	}
	if s.Member != "" {
		text += fmt.Sprintf(" on member %q", s.Member)
	}
	return text
}

func describeTalker(source bridge.RadioID, member string) string {
	if source == 0 {
		return "a talker with no ID on " + member
	}
	return fmt.Sprintf("radio %d on %s", source, member)
}

func unknownGroup(id bridge.GroupID) error {
	return refuse(http.StatusNotFound, "the site has no talk group %d; roipd status lists them", id)
}

// revoke ends all of the calls that are selected, or none.
func (r *Rack) revoke(c *caller, asked api.Revocation) (outcome api.Outcome, err error) {
	id, act := c.talkGroup, c.act(audit.Revoke)
	if asked.Override && strings.TrimSpace(asked.Reason) == "" {
		return outcome, refuse(http.StatusBadRequest, "an override needs a reason, for the audit log")
	}
	if asked.Priority == nil {
		asked.Priority = new(bridge.Priority(math.MaxUint8))
	}
	groups := r.node.Status().Groups
	i := slices.IndexFunc(groups, func(g cluster.GroupStatus) bool { return g.ID == id })
	if i < 0 {
		return outcome, unknownGroup(id)
	}
	var talks []bridge.TalkID
	var notOurs error
	for _, call := range groups[i].Talkers {
		t := talkerOf(call, groups[i].RunsIn)
		if !selects(asked.Selection, t.Source, t.Member) || !c.account.Sees(t.TalkGroup) {
			continue
		}
		if !c.account.Commands(t.TalkGroup, t.Member, t.Source) {
			notOurs = c.mustControl("revoke others' calls", t.TalkGroup)
			continue
		}
		if !asked.Override && !call.YieldsTo(*asked.Priority) {
			return api.Outcome{}, outranked(t, *asked.Priority)
		}
		talks, outcome.Revoked = append(talks, call.Talk), append(outcome.Revoked, t)
	}
	if len(talks) == 0 {
		return outcome, cmp.Or(notOurs, refuse(http.StatusConflict, "talk group %d has no call%s", id, describeSelection(asked.Selection)))
	}
	if act.TalkGroups, act.Priority, act.Reason = []bridge.GroupID{id}, asked.Priority, asked.Reason; asked.Override {
		act.Action = audit.Override
	}
	var records []audit.Record
	for j, t := range outcome.Revoked {
		r.dispatch.publish(api.Event{Kind: api.Revoked, TalkGroup: t.TalkGroup, Talker: &t, Reason: asked.Reason, Override: asked.Override})
		r.node.Revoke(groups[i].RunsIn, talks[j], time.Now())
		act.Talker = &t
		records = append(records, act)
	}
	r.dispatch.record(records...)
	return outcome, nil
}

func outranked(t api.Talker, supervisor bridge.Priority) error {
	who := describeTalker(t.Source, t.Member)
	switch {
	case t.Announcement:
		return refuse(http.StatusForbidden, "%s is making an announcement, which only an override with a reason ends", who)
	case t.Emergency:
		return refuse(http.StatusForbidden, "%s is making an emergency call, which only an override with a reason ends", who)
	default:
		return refuse(http.StatusForbidden, "%s has priority %d, which %d does not outrank; use a higher one, or an override with a reason", who, t.Priority, supervisor)
	}
}
