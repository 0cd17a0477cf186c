package rack

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/records"
)

const (
	defaultPage   = 100
	maxSearchText = 200
	// ownAnswerTime is longer than another rack is given, since without this rack a search may have none.
	ownAnswerTime = 20 * time.Second
	// slowRequestTime takes the place of the server's limits for a report, an upload, or a part of a download.
	slowRequestTime = 5 * time.Minute
)

var (
	spanParameters = []parameter{
		{"from", "the earliest time, as in 2026-03-01T06:00:00Z"}, {"to", "the time before which to stop"}, {"talkgroup", "a talk group's id"},
	}
	callParameters = slices.Concat(spanParameters, []parameter{
		{"radio", "a radio ID"}, {"text", "part of the name of a talk group, member or radio, or of an alias"},
	})
	pageParameters   = []parameter{{"limit", "how many, from 1 to 1000; 100 unless given"}, {"page", `the "next" of the page before`}}
	exportParameters = slices.Concat(callParameters, []parameter{{"limit", "how many at most; all unless given"}})
	logParameters    = slices.Concat(spanParameters, []parameter{{"kind", "that of the entries"}, {"text", "part of an entry"}}, pageParameters)
)

func (s *recordService) routes() []route {
	return append([]route{
		searchRoute(s, route{pattern: "GET calls", summary: "Search the whole site's calls", query: slices.Concat(callParameters, pageParameters)}, s.calls),
		searchRoute(s, route{pattern: "GET log", summary: "Search the failovers, fallbacks and alarms", query: logParameters},
			func(c *caller, q search) (api.LogPage, error) { return q.Entries(c.Context(), q.before, q.limit) }),
		searchRoute(s, route{pattern: "GET airtime", summary: "Airtime by agency and talk group", query: callParameters},
			func(c *caller, q search) (api.Airtime, error) { return q.Airtime(c.Context()) }),
		{pattern: "GET calls.csv", summary: "Export calls as CSV", role: configs.Viewer, query: exportParameters, gives: csvType, serve: s.exportCSV},
		{pattern: "GET calls.json", summary: "Export calls as a JSON array", role: configs.Viewer, query: exportParameters, gives: "application/json", serve: s.exportJSON},
		{pattern: "GET calls/{call}/recording", summary: "A call's voice", role: configs.Viewer, gives: "audio/wav", serve: s.serveRecording},
		{pattern: "GET backup", summary: "A consistent copy of this rack's records", role: configs.Admin, siteWide: true, gives: sqliteType, serve: s.serveBackup},
	}, s.listRoutes()...)
}

// search is what a request has asked for.
type search struct {
	*records.Search
	before *records.Key
	limit  int
}

func searchRoute[Answer any](s *recordService, r route, do func(*caller, search) (Answer, error)) route {
	r.role = configs.Viewer
	return jsonRoute(r, func(c *caller, _ nothing) (answer Answer, err error) {
		q, err := s.readSearch(c, r.query, defaultPage, api.MaxPage)
		if err == nil {
			allowTime(c)
			answer, err = do(c, q)
		}
		return answer, explainSearch(err)
	})
}

func allowTime(c *caller) {
	control, deadline := http.NewResponseController(c.w), time.Now().Add(slowRequestTime)
	_, _ = control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline) // otherwise the usual limits hold
}

func explainSearch(err error) error {
	switch {
	case errors.Is(err, records.ErrNoRack):
		return refuse(http.StatusServiceUnavailable, "%w", err)
	case errors.Is(err, records.ErrNoCall), errors.Is(err, records.ErrNotRecorded), errors.Is(err, records.ErrEncrypted):
		return refuse(http.StatusNotFound, "%w", err)
	}
	return err
}

// checkQuery refuses what is not known, since a misspelt filter would otherwise pick everything.
func checkQuery(c *caller, known []parameter) error {
	names := make([]string, len(known))
	for i, p := range known {
		names[i] = p.name
	}
	query, err := url.ParseQuery(c.URL.RawQuery)
	if err != nil {
		return refuse(http.StatusBadRequest, "the query cannot be read; percent-encode its values")
	}
	for name := range query {
		if !slices.Contains(names, name) {
			return refuse(http.StatusBadRequest, "this route has no parameter %.40q; it has: %s", name, cmp.Or(strings.Join(names, ", "), "none"))
		}
	}
	return nil
}

func (s *recordService) readSearch(c *caller, known []parameter, usualLimit, mostLimit uint64) (search, error) {
	query, failures := c.URL.Query(), []error{checkQuery(c, known)}
	fail := func(name, format string, args ...any) {
		failures = append(failures, refuse(http.StatusBadRequest, "%s: %.40q %s", name, query.Get(name), fmt.Sprintf(format, args...)))
	}
	number := func(name string, usual, most uint64) uint64 {
		if query.Get(name) == "" {
			return usual
		}
		value, err := strconv.ParseUint(query.Get(name), 10, 64)
		if err != nil || value == 0 || value > most {
			fail(name, "is not a number from 1 to %d", most)
		}
		return value
	}
	moment := func(name string) time.Time {
		value, err := time.Parse(time.RFC3339, strings.Replace(query.Get(name), " ", "+", 1)) // a plus that was not encoded
		if err != nil && query.Get(name) != "" {
			fail(name, "is not a time such as 2026-03-01T06:00:00Z")
		}
		return value
	}
	filter := records.Filter{
		From: moment("from"), To: moment("to"), Text: strings.TrimSpace(query.Get("text")), Kind: api.EventKind(query.Get("kind")),
		TalkGroup: bridge.GroupID(number("talkgroup", 0, math.MaxUint32)), Radio: bridge.RadioID(number("radio", 0, math.MaxUint32)),
	}
	before, isPage := records.ParsePage(query.Get("page"))
	if !isPage {
		fail("page", `is not the "next" of a page`)
	}
	if len(filter.Text) > maxSearchText {
		fail("text", "is longer than %d bytes", maxSearchText)
	}
	if kinds := append([]api.EventKind{api.AlarmRaised, api.AlarmCleared}, loggedEvents...); filter.Kind != "" && !slices.Contains(kinds, filter.Kind) {
		fail("kind", "is none of %s", kinds)
	}
	if filter.TalkGroup != 0 {
		failures = append(failures, c.mustSee(filter.TalkGroup))
	}
	if !c.account.IsSiteWide() {
		filter.Agency = string(c.account.Agency)
		for id := range *s.groups.Load() {
			if c.account.Sees(id) {
				filter.Open = append(filter.Open, id)
			}
		}
	}
	limit, racks := int(number("limit", usualLimit, mostLimit)), append(s.rack.revisions.peers(), string(s.rack.name))
	return search{records.NewSearch(racks, s.ask, filter), before, limit}, cmp.Or(failures...)
}

func (s *recordService) calls(c *caller, q search) (api.CallPage, error) {
	page, err := q.Calls(c.Context(), q.before, q.limit)
	for i := range page.Calls {
		page.Calls[i].Name = s.radioName(page.Calls[i].Source)
	}
	return page, err
}
