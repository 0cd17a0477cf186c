package access

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/roipd/roipd/configs/password"
)

const (
	// A session ends after idleLimit without a request, and after lifeLimit at the latest.
	idleLimit, lifeLimit = 12 * time.Hour, 30 * 24 * time.Hour
	// A further login ends the account's oldest session.
	maxSessionsEach = 32
	// maxChecking bounds the logins that wait their turn. One hash is worked at a time, so that voice keeps its cores.
	maxChecking   = 16
	sessionPrefix = "roipd1s_" // the version of the format
)

// ErrWrongLogin does not say which part was wrong.
var ErrWrongLogin = errors.New("the name or the password is wrong")

// TooSoon refuses a login unread.
type TooSoon struct{ Wait time.Duration }

func (e TooSoon) Error() string {
	return fmt.Sprintf("too many logins have been tried; try again in %s", (e.Wait + time.Second - 1).Truncate(time.Second))
}

// A Session is one login to the API.
type Session struct {
	*Account
	// Proof must come with every change that a browser asks for. Other sites' pages cannot read it.
	Proof string

	life          context.Context
	end           context.CancelFunc
	started, used time.Time
}

// Life ends with the session, or with its account.
func (s *Session) Life() context.Context { return s.life }

// End logs out.
func (s *Session) End() { s.end() }

// IsProof takes the same time for any text.
func (s *Session) IsProof(text string) bool {
	return subtle.ConstantTimeCompare([]byte(text), []byte(s.Proof)) == 1
}

func (s *Session) isOver(now time.Time) bool {
	if now.Sub(s.used) > idleLimit || now.Sub(s.started) > lifeLimit {
		s.end()
	}
	return s.life.Err() != nil
}

// Login checks a password, and returns a new session and the token that names it.
func (g *Gate) Login(attempt Attempt, given string) (session *Session, token string, err error) {
	if wait := g.Wait(attempt, time.Now()); wait > 0 {
		return nil, "", TooSoon{wait}
	}
	select {
	case g.waiting <- struct{}{}:
		defer func() { <-g.waiting }()
	default:
		return nil, "", TooSoon{time.Second}
	}
	g.checking.Lock()
	defer g.checking.Unlock()
	if wait := g.Wait(attempt, time.Now()); wait > 0 { // those before it in the queue have failed
		return nil, "", TooSoon{wait}
	}
	account, hash, reason := g.Account(attempt.Name), "", "there is no such account"
	if account != nil {
		hash, reason = account.PasswordHash.Reveal(), "a wrong password"
	}
	if !password.Matches(hash, given) {
		g.Failed(attempt, reason, time.Now())
		return nil, "", ErrWrongLogin
	}
	attempt.Name = string(account.Name) // as the config spells it
	g.Succeeded(attempt, string(account.Agency), time.Now())
	session, token = g.open(account, time.Now())
	return session, token, nil
}

func (g *Gate) open(account *Account, now time.Time) (*Session, string) {
	s, token := &Session{Account: account, Proof: rand.Text(), started: now, used: now}, sessionPrefix+rand.Text()+rand.Text()
	s.life, s.end = context.WithCancel(account.life)
	g.mu.Lock()
	defer g.mu.Unlock()
	maps.DeleteFunc(g.sessions, func(_ [sha256.Size]byte, old *Session) bool { return old.isOver(now) })
	oldest, count := s, 0
	for _, other := range g.sessions {
		if other.Account == account {
			if count++; !other.used.After(oldest.used) {
				oldest = other
			}
		}
	}
	if count >= maxSessionsEach {
		oldest.end()
	}
	g.sessions[sha256.Sum256([]byte(token))] = s
	return s, token
}

// Session returns nil for a token that names none.
func (g *Gate) Session(token string, now time.Time) *Session {
	g.mu.Lock()
	defer g.mu.Unlock()
	s := g.sessions[sha256.Sum256([]byte(token))]
	if s == nil || s.isOver(now) {
		return nil
	}
	s.used = now
	return s
}
