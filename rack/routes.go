package rack

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/httpport"
)

func (r *Rack) routes() []route {
	all := slices.Concat(r.loginRoutes(), r.siteRoutes(), r.dispatchRoutes(), r.liveRoutes(), r.configRoutes())
	for _, s := range r.services {
		all = append(all, s.routes()...)
	}
	return all
}

func (r *Rack) apiHandler() http.Handler {
	routes := http.NewServeMux()
	for _, one := range r.routes() {
		routes.Handle(strings.Replace(one.pattern, " ", " "+apiPrefix, 1), r.guard(one))
	}
	routes.Handle("/", r.guard(route{serve: func(*caller) error {
		return refuse(http.StatusNotFound, "there is no such route, or not with this method")
	}}))
	return routes
}

// guard is the one place in which a request's login, role and agency are checked.
func (r *Rack) guard(one route) http.HandlerFunc {
	return func(w http.ResponseWriter, request *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		request.Body = http.MaxBytesReader(w, request.Body, cmp.Or(one.maxBody, maxRequestBody))
		ctx, cancel := context.WithCancel(request.Context())
		defer cancel()
		c := &caller{Request: request.WithContext(ctx), w: w}
		err := r.letIn(c, one)
		if err == nil {
			defer context.AfterFunc(c.life(), cancel)()
			err = one.serve(c)
		}
		if refused := (refusal{}); errors.As(err, &refused) && refused.isAudited {
			record := audit.Record{By: "nobody", From: c.RemoteAddr}
			if c.account != nil {
				record = c.act(audit.Refusal)
			}
			record.Subject, record.Reason = one.pattern, err.Error()
			r.gate.Refused(record, time.Now())
		}
		if c.account == nil {
			w.Header().Set("WWW-Authenticate", `Bearer realm="roipd"`)
		}
		if err != nil {
			replyError(w, err)
		}
	}
}

// sameOrigin refuses what a browser says has come from another site's page, a login too.
var sameOrigin = http.NewCrossOriginProtection()

func (r *Rack) letIn(c *caller, one route) (err error) {
	identify := r.identify
	if one.pattern == loginPattern {
		identify = r.logIn
	}
	if sameOrigin.Check(c.Request) != nil {
		return forbid(http.StatusForbidden, "the request comes from another site's page")
	}
	if err := identify(c); err != nil {
		return err
	}
	switch err := httpport.LoggedIn(c.Request); {
	case err != nil:
		return refuse(http.StatusServiceUnavailable, "%w", err)
	case c.account.Role < one.role:
		return forbid(http.StatusForbidden, "this needs the role %s, and %s has the role %s", one.role, c.account.Name, c.account.Role)
	case one.siteWide && !c.account.IsSiteWide():
		return forbid(http.StatusForbidden, "this concerns the whole site, and needs an account of the agency %q", configs.AllAgencies)
	case c.PathValue("talkgroup") == "":
		return nil
	}
	if c.talkGroup, err = parseGroupID(c.PathValue("talkgroup")); err != nil {
		return err
	}
	return c.mustSee(c.talkGroup)
}
