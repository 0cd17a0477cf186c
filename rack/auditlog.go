package rack

import (
	"net/http"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/audit"
)

const auditTopic topic[auditQuery, []audit.Record] = "audit"

const auditPage = 200

type auditQuery struct {
	Agency configs.Agency `json:"agency"`
	Before time.Time      `json:"before"`
	Text   string         `json:"text"`
}

func (r *Rack) auditRoute() route {
	return jsonRoute(route{
		pattern: "GET audit", summary: "The audit logs of the racks that answer, newest first", role: configs.Supervisor,
		query: []parameter{{"before", "only records older than this time, in RFC 3339"}, {"text", "only records that have this text"}},
	}, func(c *caller, _ nothing) ([]audit.Record, error) {
		query := auditQuery{Agency: c.account.Agency, Text: c.FormValue("text")}
		if before := c.FormValue("before"); before != "" && query.Before.UnmarshalText([]byte(before)) != nil {
			return nil, refuse(http.StatusBadRequest, "before: write a time as in 2026-01-31T08:00:00Z")
		}
		records := gather(c, r.post, auditTopic, query)
		slices.SortStableFunc(records, func(a, b audit.Record) int { return b.Time.Compare(a.Time) })
		return records[:min(len(records), auditPage)], nil
	})
}

// readAudit gives an agency what its own accounts did, and what anybody did to the talk groups that it controls.
func (r *Rack) readAudit(_ string, q auditQuery) ([]audit.Record, error) {
	isClosed := func(id bridge.GroupID) bool { return !r.gate.IsOpen(id, q.Agency) }
	controls := func(id bridge.GroupID) bool { return r.gate.Walls().Controls(id, q.Agency) }
	return r.dispatch.audit.Newest(auditPage, q.Text, func(record *audit.Record) bool {
		isOthers := q.Agency != configs.AllAgencies && record.Agency != string(q.Agency) && !slices.ContainsFunc(record.TalkGroups, controls)
		return !isOthers && !slices.ContainsFunc(record.TalkGroups, isClosed) && (q.Before.IsZero() || record.Time.Before(q.Before))
	})
}
