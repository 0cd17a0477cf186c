package httpapi

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/httpport"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/route"
)

// guard is the one place in which a request's login, role and agency are checked.
func (s *Server) guard(one route.Route) http.HandlerFunc {
	return func(w http.ResponseWriter, request *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		request.Body = http.MaxBytesReader(w, request.Body, one.BodyLimit())
		ctx, cancel := context.WithCancel(request.Context())
		defer cancel()
		c := &route.Caller{Request: request.WithContext(ctx), Writer: w}
		err := s.letIn(c, one)
		if err == nil {
			defer context.AfterFunc(lifeOf(c), cancel)()
			err = one.Serve(c)
		}
		if refused := (refusal.Error{}); errors.As(err, &refused) && refused.IsAudited {
			record := audit.Record{By: "nobody", From: c.RemoteAddr}
			if c.Account != nil {
				record = c.Act(audit.Refusal)
			}
			record.Subject, record.Reason = one.Pattern, err.Error()
			s.options.Gate.Refused(record, time.Now())
		}
		if c.Account == nil {
			w.Header().Set("WWW-Authenticate", `Bearer realm="roipd"`)
		}
		if err != nil {
			route.ReplyError(w, err)
		}
	}
}

// sameOrigin refuses what a browser says has come from another site's page, a login too.
var sameOrigin = http.NewCrossOriginProtection()

func (s *Server) letIn(c *route.Caller, one route.Route) (err error) {
	identify := s.identify
	if one.Pattern == loginPattern {
		identify = s.logIn
	}
	if sameOrigin.Check(c.Request) != nil {
		return refusal.Forbid(http.StatusForbidden, "the request comes from another site's page")
	}
	if err := identify(c); err != nil {
		return err
	}
	switch err := httpport.LoggedIn(c.Request); {
	case err != nil:
		return refusal.New(http.StatusServiceUnavailable, "%w", err)
	case c.Account.Role < one.Role:
		return refusal.Forbid(http.StatusForbidden, "this needs the role %s, and %s has the role %s", one.Role, c.Account.Name, c.Account.Role)
	case one.SiteWide && !c.Account.IsSiteWide():
		return refusal.Forbid(http.StatusForbidden, "this concerns the whole site, and needs an account of the agency %q", configs.AllAgencies)
	case c.PathValue("talkgroup") == "":
		return nil
	}
	if c.TalkGroup, err = route.ParseGroupID(c.PathValue("talkgroup")); err != nil {
		return err
	}
	return c.MustSee(c.TalkGroup)
}
