package rack

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/access"
	"github.com/roipd/roipd/rack/internal/audit"
)

func (r *Rack) routes() []route {
	all := slices.Concat(r.siteRoutes(), r.dispatchRoutes(), r.configRoutes())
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
		account := r.identify(request)
		if account == nil {
			w.Header().Set("WWW-Authenticate", `Bearer realm="roipd"`)
			replyError(w, refuse(http.StatusUnauthorized, `the API needs a login, or this rack's token, which "roipd token" prints`))
			return
		}
		ctx, cancel := context.WithCancel(request.Context())
		defer cancel()
		defer context.AfterFunc(account.Life(), cancel)()
		c := &caller{Request: request.WithContext(ctx), w: w, account: account}
		err := c.check(one)
		if err == nil {
			err = one.serve(c)
		}
		if refused := (refusal{}); errors.As(err, &refused) && refused.isAudited {
			record := c.act(audit.Refusal)
			record.Subject, record.Reason = one.pattern, err.Error()
			r.gate.Refused(record, time.Now())
		}
		if err != nil {
			replyError(w, err)
		}
	}
}

func (c *caller) check(one route) (err error) {
	switch {
	case c.account.Role < one.role:
		return forbid(http.StatusForbidden, "this needs the role %s, and %s is a %s", one.role, c.account.Name, c.account.Role)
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

func (r *Rack) identify(request *http.Request) *access.Account {
	scheme, token, _ := strings.Cut(request.Header.Get("Authorization"), " ")
	given, wanted := sha256.Sum256([]byte(token)), sha256.Sum256([]byte(r.token))
	if r.token != "" && strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(given[:], wanted[:]) == 1 {
		return r.gate.Administrator
	}
	return nil
}
