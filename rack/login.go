package rack

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/access"
	"github.com/roipd/roipd/rack/internal/audit"
)

// loginPattern is the one route that takes a name and a password, by HTTP's Basic scheme.
const loginPattern = "POST session"

var errNoLogin = refuse(http.StatusUnauthorized, `the API needs a login, or this rack's token, which "roipd token" prints`)

func (r *Rack) loginRoutes() []route {
	describe := func(c *caller, _ nothing) (api.Session, error) {
		a := c.account
		s := api.Session{Name: string(a.Name), Role: a.Role.String(), Agency: string(a.Agency), RadioID: a.RadioID, Rack: string(r.name)}
		if c.session != nil {
			s.Proof = c.session.Proof
		}
		return s, nil
	}
	return []route{
		jsonRoute(route{pattern: loginPattern, summary: "Log in with a name and a password, and get a cookie", role: configs.Viewer}, describe),
		jsonRoute(route{pattern: "GET session", summary: "Who is logged in", role: configs.Viewer}, describe),
		{pattern: "DELETE session", summary: "Log out", role: configs.Viewer, status: http.StatusNoContent, serve: func(c *caller) error {
			if c.session != nil {
				c.session.End()
				r.dispatch.record(c.act(audit.Logout))
			}
			r.setCookie(c, "")
			c.w.WriteHeader(http.StatusNoContent)
			return nil
		}},
	}
}

// cookieName differs by rack, since a browser gives one host's cookies to all of its ports.
func (r *Rack) cookieName() string {
	digest := sha256.Sum256([]byte(r.name))
	return fmt.Sprintf("roipd_%x", digest[:4])
}

func (r *Rack) setCookie(c *caller, token string) {
	cookie := &http.Cookie{Name: r.cookieName(), Value: token, Path: apiPrefix, HttpOnly: true, Secure: c.TLS != nil, SameSite: http.SameSiteStrictMode}
	if token == "" {
		cookie.MaxAge = -1
	}
	http.SetCookie(c.w, cookie)
}

func (r *Rack) logIn(c *caller) error {
	name, password, ok := c.BasicAuth()
	if !ok {
		return refuse(http.StatusUnauthorized, "give a name and a password, by the Basic scheme")
	}
	from, _ := netip.ParseAddrPort(c.RemoteAddr) // the server wrote it
	session, token, err := r.gate.Login(access.Attempt{Name: name, Via: "http", From: from}, password)
	if tooSoon := (access.TooSoon{}); errors.As(err, &tooSoon) {
		c.w.Header().Set("Retry-After", strconv.Itoa(int(tooSoon.Wait.Seconds())+1))
		return refuse(http.StatusTooManyRequests, "%w", err)
	} else if err != nil {
		return refuse(http.StatusUnauthorized, "%w", err)
	}
	c.session, c.account = session, session.Account
	r.setCookie(c, token)
	return nil
}

// identify fills in who the caller is, by the rack's token or a session's.
func (r *Rack) identify(c *caller) error {
	scheme, token, _ := strings.Cut(c.Header.Get("Authorization"), " ")
	isBearer := strings.EqualFold(scheme, "Bearer")
	if isBearer && r.token.matches(token) {
		c.account = r.gate.Administrator
		return nil
	}
	if cookie, missing := c.Cookie(r.cookieName()); !isBearer && missing == nil {
		token = cookie.Value
	} else if !isBearer {
		token = ""
	}
	if c.session = r.gate.Session(token, time.Now()); c.session == nil {
		if isBearer {
			return forbid(http.StatusUnauthorized, "%w", errNoLogin)
		}
		return errNoLogin
	}
	if c.account = c.session.Account; !isBearer && c.Method != http.MethodGet && !c.session.IsProof(c.Header.Get(api.ProofHeader)) {
		return forbid(http.StatusForbidden, "a change needs the session's proof in the header %s", api.ProofHeader)
	}
	return nil
}

// life ends when the caller is no longer let in.
func (c *caller) life() context.Context {
	if c.session != nil {
		return c.session.Life()
	}
	return c.account.Life()
}
