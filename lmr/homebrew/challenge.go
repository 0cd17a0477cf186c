package homebrew

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"maps"
	"net/netip"
	"time"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

const (
	// maxChallenges bounds the logins that are remembered between RPTL and RPTK.
	maxChallenges = 1024
	// challengeLife covers one lost RPTK, which a repeater sends again after 10 s.
	challengeLife = 15 * time.Second
)

// An applicant is a login that has proved nothing yet. Its address is part of it, so that nobody can spoil
// another's login by naming the same ID.
type applicant struct {
	id   dmrstream.Station
	addr netip.AddrPort
}

type challenge struct {
	salt    salt
	expires time.Time
}

// challenges hands out salts and checks the answers. When its table is full it derives the salt from a secret,
// the applicant and the time, in the manner of a SYN cookie, so a flood of logins locks nobody out.
type challenges struct {
	password string
	secret   [32]byte

	open         map[applicant]challenge
	swept        time.Time
	cookiesUntil time.Time
}

func newChallenges(password string) *challenges {
	c := &challenges{password: password, open: map[applicant]challenge{}}
	rand.Read(c.secret[:])
	return c
}

func (c *challenges) issue(a applicant, now time.Time) (s salt) {
	if now.Sub(c.swept) >= time.Second {
		c.swept = now
		maps.DeleteFunc(c.open, func(_ applicant, old challenge) bool { return !now.Before(old.expires) })
	}
	if _, known := c.open[a]; !known && len(c.open) >= maxChallenges {
		c.cookiesUntil = now.Add(challengeLife)
		return c.cookie(a, now)
	}
	rand.Read(s[:])
	c.open[a] = challenge{s, now.Add(challengeLife)}
	return s
}

// cookie is a salt that stays the same for one challengeLife of the clock.
func (c *challenges) cookie(a applicant, at time.Time) salt {
	host := a.addr.Addr().As16()
	input := append(append(make([]byte, 0, sha256.BlockSize), c.secret[:]...), host[:]...)
	input = binary.BigEndian.AppendUint16(input, a.addr.Port())
	input = binary.BigEndian.AppendUint32(input, uint32(a.id))
	input = binary.BigEndian.AppendUint64(input, uint64(at.UnixNano()/int64(challengeLife)))
	sum := sha256.Sum256(input)
	return salt(sum[:])
}

// check reports whether the applicant has answered its challenge. A remembered one is good for one answer.
// own, unless empty, is the applicant's password in place of the master's.
func (c *challenges) check(a applicant, answer digest, own lmr.Secret, now time.Time) bool {
	password := cmp.Or(string(own), c.password)
	if issued, ok := c.open[a]; ok {
		delete(c.open, a)
		return now.Before(issued.expires) && issued.salt.proof(password).equals(answer)
	}
	return now.Before(c.cookiesUntil) && (c.cookie(a, now).proof(password).equals(answer) ||
		c.cookie(a, now.Add(-challengeLife)).proof(password).equals(answer))
}

func (d digest) equals(other digest) bool { return subtle.ConstantTimeCompare(d[:], other[:]) == 1 }
