package httpapi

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
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/route"
)

// loginPattern is the one route that takes a name and a password, by HTTP's Basic scheme.
const loginPattern = "POST session"

var errNoLogin = refusal.New(http.StatusUnauthorized, `the API needs a login, or this rack's token, which "roipd token" prints`)

func (s *Server) loginRoutes() []route.Route {
	describe := func(c *route.Caller, _ route.Nothing) (api.Session, error) {
		a := c.Account
		session := api.Session{Name: string(a.Name), Role: a.Role.String(), Agency: string(a.Agency), RadioID: a.RadioID, Rack: s.options.Rack}
		if c.Session != nil {
			session.Proof = c.Session.Proof
		}
		return session, nil
	}
	return []route.Route{
		route.JSON(route.Route{Pattern: loginPattern, Summary: "Log in with a name and a password, and get a cookie", Role: configs.Viewer}, describe),
		route.JSON(route.Route{Pattern: "GET session", Summary: "Who is logged in", Role: configs.Viewer}, describe),
		{Pattern: "DELETE session", Summary: "Log out", Role: configs.Viewer, Status: http.StatusNoContent, Serve: func(c *route.Caller) error {
			if c.Session != nil {
				c.Session.End()
				s.options.Audit.Record(c.Act(audit.Logout))
			}
			s.setCookie(c, "")
			c.Writer.WriteHeader(http.StatusNoContent)
			return nil
		}},
	}
}

// cookieName differs by rack, since a browser gives one host's cookies to all of its ports.
func (s *Server) cookieName() string {
	digest := sha256.Sum256([]byte(s.options.Rack))
	return fmt.Sprintf("roipd_%x", digest[:4])
}

func (s *Server) setCookie(c *route.Caller, token string) {
	cookie := &http.Cookie{Name: s.cookieName(), Value: token, Path: apiPrefix, HttpOnly: true, Secure: c.TLS != nil, SameSite: http.SameSiteStrictMode}
	if token == "" {
		cookie.MaxAge = -1
	}
	http.SetCookie(c.Writer, cookie)
}

func (s *Server) logIn(c *route.Caller) error {
	name, password, ok := c.BasicAuth()
	if !ok {
		return refusal.New(http.StatusUnauthorized, "give a name and a password, by the Basic scheme")
	}
	from, _ := netip.ParseAddrPort(c.RemoteAddr) // the server wrote it
	session, token, err := s.options.Gate.Login(access.Attempt{Name: name, Via: "http", From: from}, password)
	if tooSoon := (access.TooSoon{}); errors.As(err, &tooSoon) {
		c.Writer.Header().Set("Retry-After", strconv.Itoa(int(tooSoon.Wait.Seconds())+1))
		return refusal.New(http.StatusTooManyRequests, "%w", err)
	} else if err != nil {
		return refusal.New(http.StatusUnauthorized, "%w", err)
	}
	c.Session, c.Account = session, session.Account
	s.setCookie(c, token)
	return nil
}

// identify fills in who the caller is, by the rack's token or a session's.
func (s *Server) identify(c *route.Caller) error {
	scheme, token, _ := strings.Cut(c.Header.Get("Authorization"), " ")
	isBearer := strings.EqualFold(scheme, "Bearer")
	if isBearer && s.token.matches(token) {
		c.Account = s.options.Gate.Administrator
		return nil
	}
	if cookie, missing := c.Cookie(s.cookieName()); !isBearer && missing == nil {
		token = cookie.Value
	} else if !isBearer {
		token = ""
	}
	if c.Session = s.options.Gate.Session(token, time.Now()); c.Session == nil {
		if isBearer {
			return refusal.Forbid(http.StatusUnauthorized, "%w", errNoLogin)
		}
		return errNoLogin
	}
	if c.Account = c.Session.Account; !isBearer && c.Method != http.MethodGet && !c.Session.IsProof(c.Header.Get(api.ProofHeader)) {
		return refusal.Forbid(http.StatusForbidden, "a change needs the session's proof in the header %s", api.ProofHeader)
	}
	return nil
}

// lifeOf ends when the caller is no longer let in.
func lifeOf(c *route.Caller) context.Context {
	if c.Session != nil {
		return c.Session.Life()
	}
	return c.Account.Life()
}
