package httpapi

import (
	"net/http"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/route"
)

const auditTopic peers.Topic[auditQuery, []audit.Record] = "audit"

const auditPage = 200

type auditQuery struct {
	Agency configs.Agency `json:"agency"`
	Before time.Time      `json:"before"`
	Text   string         `json:"text"`
}

func (s *Site) auditRoute() route.Route {
	return route.JSON(route.Route{
		Pattern: "GET audit", Summary: "The audit logs of the racks that answer, newest first", Role: configs.Supervisor,
		Query: []route.Parameter{{Name: "before", Meaning: "only records older than this time, in RFC 3339"}, {Name: "text", Meaning: "only records that have this text"}},
	}, func(c *route.Caller, _ route.Nothing) ([]audit.Record, error) {
		query := auditQuery{Agency: c.Account.Agency, Text: c.FormValue("text")}
		if before := c.FormValue("before"); before != "" && query.Before.UnmarshalText([]byte(before)) != nil {
			return nil, refusal.New(http.StatusBadRequest, "before: write a time as in 2026-01-31T08:00:00Z")
		}
		records := gather(c, s.Link, auditTopic, query)
		slices.SortStableFunc(records, func(a, b audit.Record) int { return b.Time.Compare(a.Time) })
		return records[:min(len(records), auditPage)], nil
	})
}

// readAudit gives an agency what its own accounts did, and what anybody did to the talk groups that it controls.
func (s *Site) readAudit(_ string, q auditQuery) ([]audit.Record, error) {
	isClosed := func(id bridge.GroupID) bool { return !s.Gate.IsOpen(id, q.Agency) }
	controls := func(id bridge.GroupID) bool { return s.Gate.Walls().Controls(id, q.Agency) }
	return s.Audit.Newest(auditPage, q.Text, func(record *audit.Record) bool {
		isOthers := q.Agency != configs.AllAgencies && record.Agency != string(q.Agency) && !slices.ContainsFunc(record.TalkGroups, controls)
		return !isOthers && !slices.ContainsFunc(record.TalkGroups, isClosed) && (q.Before.IsZero() || record.Time.Before(q.Before))
	})
}
