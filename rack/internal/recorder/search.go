package recorder

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/records"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/route"
)

const (
	defaultPage   = 100
	maxSearchText = 200
	// ownAnswerTime is longer than another rack is given, since without this rack a search may have none.
	ownAnswerTime = 20 * time.Second
)

var (
	spanParameters = []route.Parameter{
		{Name: "from", Meaning: "the earliest time, as in 2026-03-01T06:00:00Z"}, {Name: "to", Meaning: "the time before which to stop"}, {Name: "talkgroup", Meaning: "a talk group's id"},
	}
	callParameters = slices.Concat(spanParameters, []route.Parameter{
		{Name: "radio", Meaning: "a radio ID"}, {Name: "text", Meaning: "part of the name of a talk group, member or radio, or of an alias"},
	})
	recordParameters = slices.Concat(callParameters, []route.Parameter{
		{Name: "missed", Meaning: "true for only the calls of which a listener lost some, and the refused talks"},
		{Name: "carried", Meaning: "true to leave out the refused talks"},
	})
	pageParameters   = []route.Parameter{{Name: "limit", Meaning: "how many, from 1 to 1000; 100 unless given"}, {Name: "page", Meaning: `the "next" of the page before`}}
	exportParameters = slices.Concat(recordParameters, []route.Parameter{{Name: "limit", Meaning: "how many at most; all unless given"}})
	logParameters    = slices.Concat(spanParameters, []route.Parameter{{Name: "kind", Meaning: "that of the entries"}, {Name: "text", Meaning: "part of an entry"}}, pageParameters)
)

// Routes are the service's part of the API.
func (s *Recorder) Routes() []route.Route {
	return []route.Route{
		searchRoute(s, route.Route{Pattern: "GET calls", Summary: "Search the whole site's calls", Query: slices.Concat(recordParameters, pageParameters)}, s.calls),
		searchRoute(s, route.Route{Pattern: "GET calls/{call}", Summary: "One call, with all its deliveries"}, s.call),
		searchRoute(s, route.Route{Pattern: "GET messages", Summary: "Search the whole site's messages", Query: messageParameters}, s.messages),
		searchRoute(s, route.Route{Pattern: "GET messages/{message}", Summary: "One message, and its fate"}, s.message),
		searchRoute(s, route.Route{Pattern: "GET log", Summary: "Search the failovers, fallbacks and alarms", Query: logParameters},
			func(c *route.Caller, q search) (api.LogPage, error) { return q.Entries(c.Context(), q.before, q.limit) }),
		searchRoute(s, route.Route{Pattern: "GET airtime", Summary: "Airtime by agency and talk group", Query: callParameters},
			func(c *route.Caller, q search) (api.Airtime, error) { return q.Airtime(c.Context()) }),
		{Pattern: "GET calls.csv", Summary: "Export calls as CSV", Role: configs.Viewer, Query: exportParameters, Gives: route.CSV, Serve: s.exportCSV},
		{Pattern: "GET calls.json", Summary: "Export calls as a JSON array", Role: configs.Viewer, Query: exportParameters, Gives: "application/json", Serve: s.exportJSON},
		{Pattern: "GET calls/{call}/recording", Summary: "A call's voice", Role: configs.Viewer, Gives: "audio/wav", Serve: s.serveRecording},
		{Pattern: "GET backup", Summary: "A consistent copy of this rack's records", Role: configs.Admin, SiteWide: true, Gives: sqliteType, Serve: s.serveBackup},
	}
}

// search is what a request has asked for.
type search struct {
	*records.Search
	before *records.Key
	limit  int
}

func searchRoute[Answer any](s *Recorder, r route.Route, do func(*route.Caller, search) (Answer, error)) route.Route {
	r.Role = configs.Viewer
	return route.JSON(r, func(c *route.Caller, _ route.Nothing) (answer Answer, err error) {
		q, err := s.readSearch(c, r.Query, defaultPage, api.MaxPage)
		if err == nil {
			c.AllowTime()
			answer, err = do(c, q)
		}
		return answer, explainSearch(err)
	})
}

func explainSearch(err error) error {
	switch {
	case errors.Is(err, records.ErrNoRack):
		return refusal.New(http.StatusServiceUnavailable, "%w", err)
	case errors.Is(err, records.ErrNoCall), errors.Is(err, records.ErrNoMessage), errors.Is(err, records.ErrNotRecorded), errors.Is(err, records.ErrEncrypted):
		return refusal.New(http.StatusNotFound, "%w", err)
	}
	return err
}

func (s *Recorder) readSearch(c *route.Caller, known []route.Parameter, usualLimit, mostLimit uint64) (search, error) {
	query, failures := c.URL.Query(), []error{c.CheckQuery(known)}
	fail := func(name, format string, args ...any) {
		failures = append(failures, refusal.New(http.StatusBadRequest, "%s: %.40q %s", name, query.Get(name), fmt.Sprintf(format, args...)))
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
	flag := func(name string) bool {
		value, err := strconv.ParseBool(cmp.Or(query.Get(name), "false"))
		if err != nil {
			fail(name, "is neither true nor false")
		}
		return value
	}
	filter := records.Filter{
		Missed: flag("missed"), Carried: flag("carried"),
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
	if kinds := kindsAt(c.URL.Path); filter.Kind != "" && !slices.Contains(kinds, filter.Kind) {
		fail("kind", "is none of %s", kinds)
	}
	if filter.TalkGroup != 0 {
		failures = append(failures, c.MustSee(filter.TalkGroup))
	}
	if !c.Account.IsSiteWide() {
		filter.Agency = string(c.Account.Agency)
		for id := range *s.groups.Load() {
			if c.Account.Sees(id) {
				filter.Open = append(filter.Open, id)
			}
		}
	}
	limit, racks := int(number("limit", usualLimit, mostLimit)), append(slices.Clone(s.options.Link.Others()), s.options.Link.Self())
	return search{records.NewSearch(racks, s.ask, filter), before, limit}, cmp.Or(failures...)
}

// kindsAt lists what a route's parameter kind may be.
func kindsAt(path string) (kinds []api.EventKind) {
	if !strings.HasSuffix(path, "/messages") {
		return append([]api.EventKind{api.AlarmRaised, api.AlarmCleared}, loggedEvents...)
	}
	for _, kind := range direct.Stored {
		kinds = append(kinds, api.EventKind(kind))
	}
	return kinds
}

func (s *Recorder) calls(c *route.Caller, q search) (api.RecordPage, error) {
	page, err := q.Calls(c.Context(), q.before, q.limit)
	for i := range page.Calls {
		page.Calls[i].Name = s.RadioName(page.Calls[i].Source)
	}
	return page, err
}

func (s *Recorder) call(c *route.Caller, q search) (api.WholeRecord, error) {
	record, err := q.Call(c.Context(), c.PathValue("call"))
	record.Name = s.RadioName(record.Source)
	return record, q.explainAbsence(err)
}

// explainAbsence names the racks that may have what was not found.
func (q search) explainAbsence(err error) error {
	if missing := q.Missing(); err != nil && len(missing) > 0 {
		return fmt.Errorf("%w; but there is no answer from: %s", err, strings.Join(missing, ", "))
	}
	return err
}
