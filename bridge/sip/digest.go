package sip

import (
	"cmp"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"encoding/binary"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"
)

const (
	nonceLife = 5 * time.Minute
	maxNonces = 1 << 16
	// A nonce is a time, random bytes, and a signature of those and of the host that it was given to.
	nonceTime, nonceBody, nonceSize = 8, 16, 33
)

// nonces keeps nothing for a challenge, so that strangers cost no memory. A nonce shows that its host can receive,
// so failures cannot be forged in another's name.
type nonces struct {
	mu     sync.Mutex
	key    []byte
	epoch  time.Time
	counts memory[string, int] // the highest that has logged in with each
}

func (n *nonces) sign(body []byte, host netip.Addr, now time.Time) []byte {
	if n.key == nil {
		n.key, n.epoch = []byte(rand.Text()), now
	}
	mac := hmac.New(sha256.New, n.key)
	mac.Write(body)
	mac.Write(host.AsSlice())
	return mac.Sum(slices.Clone(body))[:nonceSize]
}

func (n *nonces) issue(host netip.Addr, now time.Time) string {
	n.mu.Lock()
	defer n.mu.Unlock()
	body := make([]byte, nonceBody)
	if n.key != nil {
		binary.BigEndian.PutUint64(body, uint64(max(now.Sub(n.epoch), 0)))
	}
	_, _ = rand.Read(body[nonceTime:]) // it never fails
	return base64.RawURLEncoding.EncodeToString(n.sign(body, host, now))
}

// isFresh reports whether the nonce is one that the host was given lately, with a count that has not been used.
func (n *nonces) isFresh(c *digest.Credentials, host netip.Addr, now time.Time) bool {
	raw, err := base64.RawURLEncoding.DecodeString(c.Nonce)
	n.mu.Lock()
	defer n.mu.Unlock()
	if err != nil || len(raw) != nonceSize || !hmac.Equal(raw, n.sign(raw[:nonceBody], host, now)) {
		return false
	}
	used, _ := n.counts.get(c.Nonce)
	return now.Sub(n.epoch)-time.Duration(binary.BigEndian.Uint64(raw)) < nonceLife && countOf(c) > used
}

// use reports whether the count was still free.
func (n *nonces) use(c *digest.Credentials, now time.Time) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if used, _ := n.counts.get(c.Nonce); countOf(c) <= used {
		return false
	}
	if len(n.counts.young) >= maxNonces {
		n.key = nil // what is forgotten early must not be good again
	}
	n.counts.put(strings.Clone(c.Nonce), countOf(c), maxNonces, nonceLife, now)
	return true
}

// countOf believes only a count that the response covers.
func countOf(c *digest.Credentials) int {
	if c.QOP == "" {
		return 1
	}
	return c.Nc
}

// credentials returns those for our realm in a form that was offered, or nil.
func (s *Server) credentials(r *request) (*digest.Credentials, Digest) {
	for _, header := range slices.Concat(r.GetHeaders("Authorization"), r.GetHeaders("Proxy-Authorization")) {
		c, err := safely(func() (*digest.Credentials, error) { return digest.ParseCredentials(header.Value()) })
		if err != nil || c.Realm != s.options.Realm || c.QOP != "" && c.QOP != "auth" {
			continue
		}
		// Some programs sign only the server's address. One that signs a number must be dialling it.
		var signed sip.Uri
		by := cmp.Or(Digest(strings.ToUpper(c.Algorithm)), MD5)
		if slices.Contains(s.settings.Load().Digests, by) && sip.ParseUri(c.URI, &signed) == nil && (signed.User == "" || signed.User == r.Recipient.User) {
			return c, by
		}
	}
	return nil, ""
}

func isProven(c *digest.Credentials, method sip.RequestMethod, secret string) bool {
	challenge := &digest.Challenge{Realm: c.Realm, Nonce: c.Nonce, Algorithm: c.Algorithm}
	if c.QOP != "" {
		challenge.QOP = []string{c.QOP}
	}
	// With no secret the work is the same, so that the time does not tell which accounts exist.
	wanted, err := digest.Digest(challenge, digest.Options{Method: string(method), URI: c.URI, Count: c.Nc, Cnonce: c.Cnonce, A1: cmp.Or(secret, "none")})
	return err == nil && subtle.ConstantTimeCompare([]byte(wanted.Response), []byte(strings.ToLower(c.Response))) == 1 && secret != ""
}

// identify returns who a request is from. If that is nil, the request has been answered.
func (s *Server) identify(r *request) *Caller {
	caller := s.trunkOf(r)
	if caller == nil {
		caller = s.options.Directory.Peer(r.far.Addr())
	}
	if caller == nil {
		caller = s.login(r)
	}
	if caller != nil {
		s.trust(r)
	}
	return caller
}

func (s *Server) trust(r *request) {
	r.isKnown = true
	if s.hosts.know(r.far.Addr(), r.at); r.conn != nil {
		r.conn.trusted.Store(true)
	}
}

func (s *Server) login(r *request) *Caller {
	c, by := s.credentials(r)
	if c == nil || !s.nonces.isFresh(c, r.far.Addr(), r.at) {
		s.challenge(r, c != nil)
		return nil
	}
	r.isKnown = true // so that a wrong password, sent again, fails once
	caller, wait := s.options.Directory.Login(c.Username, r.far, by, func(secret string) bool { return isProven(c, r.Method, secret) })
	switch {
	case caller != nil && s.nonces.use(c, r.at):
		return caller
	case caller != nil:
		s.challenge(r, true)
	case wait > 0:
		s.respond(r, sip.StatusServiceUnavailable, "Too Many Failed Logins", header("Retry-After", strconv.Itoa(int(wait/time.Second)+1)))
	default:
		s.respond(r, sip.StatusForbidden, "Wrong Name Or Password")
	}
	return nil
}

func (s *Server) challenge(r *request, isStale bool) {
	var offers []sip.Header
	nonce := s.nonces.issue(r.far.Addr(), r.at)
	for _, by := range s.settings.Load().Digests {
		c := digest.Challenge{Realm: s.options.Realm, Nonce: nonce, Algorithm: string(by), QOP: []string{"auth"}, Stale: isStale}
		offers = append(offers, header("WWW-Authenticate", c.String()))
	}
	s.respond(r, sip.StatusUnauthorized, "Unauthorized", offers...)
}

// answerChallenge returns the header with which a request is to be sent again, or nil.
func (t *Target) answerChallenge(asked *sip.Request, refusal *sip.Response) (answer sip.Header, isStale bool) {
	challengeName, answerName := "WWW-Authenticate", "Authorization"
	if refusal.StatusCode == sip.StatusProxyAuthRequired {
		challengeName, answerName = "Proxy-Authenticate", "Proxy-Authorization"
	}
	for _, offer := range refusal.GetHeaders(challengeName) {
		challenge, err := safely(func() (*digest.Challenge, error) { return digest.ParseChallenge(offer.Value()) })
		if err != nil || len(challenge.QOP) > 0 && !challenge.SupportsQOP("auth") {
			continue
		}
		c, err := digest.Digest(challenge, digest.Options{Method: string(asked.Method), URI: asked.Recipient.String(), Username: t.User, Password: t.Password})
		if err == nil {
			return header(answerName, c.String()), challenge.Stale
		}
	}
	return nil, false
}
