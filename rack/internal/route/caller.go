package route

import (
	"cmp"
	"fmt"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/access"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/refusal"
)

const (
	// CSV is the media type of a spreadsheet.
	CSV = "text/csv"
	// SlowTime takes the place of the server's limits for a report, an upload, or a part of a download.
	SlowTime = 5 * time.Minute
)

// A Caller is a request that has been let in. Its context ends when its account is revoked.
type Caller struct {
	*http.Request
	Writer    http.ResponseWriter
	Account   *access.Account
	Session   *access.Session // nil for the rack's token
	TalkGroup bridge.GroupID  // of the path
}

// Act starts the audit record of what the caller does.
func (c *Caller) Act(action audit.Action) audit.Record { return c.Account.Act(action, c.RemoteAddr) }

// Export is the audit record of a download. It gives what was asked for as the reason.
func (c *Caller) Export(name string) audit.Record {
	act := c.Act(audit.Export)
	query, _ := url.QueryUnescape(c.URL.RawQuery) // one that cannot be read has picked nothing
	act.Subject, act.Reason = name, fmt.Sprintf("%.*s", api.MaxReason, query)
	if id, err := ParseGroupID(c.FormValue("talkgroup")); err == nil && c.Account.Sees(id) {
		act.TalkGroups = []bridge.GroupID{id}
	}
	return act
}

// NameMissing tells the caller of the racks that did not answer.
func (c *Caller) NameMissing(racks []string) {
	escaped := make([]string, len(racks))
	for i, rack := range racks {
		escaped[i] = url.PathEscape(rack)
	}
	c.Writer.Header().Set(api.MissingHeader, strings.Join(escaped, " "))
}

// MustSee answers for another agency's talk group as for one that does not exist.
func (c *Caller) MustSee(ids ...bridge.GroupID) error {
	for _, id := range ids {
		if !c.Account.Sees(id) {
			return refusal.Forbid(http.StatusNotFound, "%w", refusal.UnknownGroup(id))
		}
	}
	return nil
}

// MustControl refuses a guest what only a talk group's owner may do.
func (c *Caller) MustControl(what string, ids ...bridge.GroupID) error {
	for _, id := range ids {
		if !c.Account.Controls(id) {
			return refusal.Forbid(http.StatusForbidden, "talk group %d is only shared with this agency, which may talk and listen there, but not %s", id, what)
		}
	}
	return nil
}

// AllowTime gives the request SlowTime from now.
func (c *Caller) AllowTime() {
	control, deadline := http.NewResponseController(c.Writer), time.Now().Add(SlowTime)
	_, _ = control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline) // otherwise the usual limits hold
}

// CheckQuery refuses what is not known, since a misspelt filter would otherwise pick everything.
func (c *Caller) CheckQuery(known []Parameter) error {
	names := make([]string, len(known))
	for i, p := range known {
		names[i] = p.Name
	}
	query, err := url.ParseQuery(c.URL.RawQuery)
	if err != nil {
		return refusal.New(http.StatusBadRequest, "the query cannot be read; percent-encode its values")
	}
	for name := range query {
		if !slices.Contains(names, name) {
			return refusal.New(http.StatusBadRequest, "this route has no parameter %.40q; it has: %s", name, cmp.Or(strings.Join(names, ", "), "none"))
		}
	}
	return nil
}

// OfferFile sets the headers of a download. The name must hold nothing of a user's.
func (c *Caller) OfferFile(mediaType, name string) {
	if mediaType == CSV {
		mediaType += "; charset=utf-8"
	}
	c.Writer.Header().Set("Content-Type", mediaType)
	c.Writer.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": name}))
}
