package access

import (
	"fmt"
	"maps"
	"net/netip"
	"strings"
	"time"

	"github.com/roipd/roipd/rack/internal/audit"
)

const (
	// So many failures cost nothing: of one source for one account, and of one source for any.
	freePerPair, freePerSource = 3, 10
	// An account that has had this many from all sources gives new sources no free ones.
	besieged = 20
	// Each further failure doubles the wait.
	firstWait, longestWait = time.Second, time.Minute
	failureMemory          = 15 * time.Minute
	successMemory          = 30 * 24 * time.Hour
	maxRemembered          = 1 << 16
	maxName                = 64
)

// An Attempt is one try to log in.
type Attempt struct {
	// Name is as it was given, Via is "http", "sip" or "unit".
	Name, Via string
	From      netip.AddrPort
}

// key has no source for an account as a whole, and no name for a source as a whole.
type key struct {
	source netip.Prefix
	name   string
}

func (a Attempt) keys() (pair, source, account key) {
	host, bits := a.From.Addr().Unmap().WithZone(""), 32
	if host.Is6() {
		bits = 64 // one subscriber has all of these
	}
	source.source, _ = host.Prefix(bits) // the length fits
	if account.name = "account " + strings.ToLower(a.shortName()); a.Via == "unit" {
		account.name = "unit " + a.shortName()
	}
	return key{source.source, account.name}, source, account
}

func (a Attempt) shortName() string {
	return strings.ToValidUTF8(a.Name[:min(len(a.Name), maxName)], "")
}

type tally struct {
	count int
	last  time.Time
}

func (t tally) recent(now time.Time) int {
	if now.Sub(t.last) > failureMemory {
		return 0
	}
	return t.count
}

func (t tally) wait(free int, now time.Time) time.Duration {
	excess := t.recent(now) - free
	if excess <= 0 {
		return 0
	}
	return max(0, min(firstWait<<min(excess-1, 10), longestWait)-now.Sub(t.last))
}

// throttle never makes an account as a whole wait, since anybody could then lock its owner out.
type throttle struct {
	failures, successes map[key]tally
}

// remember makes room, when it must, by forgetting what is old and then an eighth of the rest.
func remember(table *map[key]tally, k key, t tally, memory time.Duration) {
	if *table == nil {
		*table = map[key]tally{}
	}
	if len(*table) >= maxRemembered {
		maps.DeleteFunc(*table, func(_ key, old tally) bool { return t.last.Sub(old.last) > memory })
		maps.DeleteFunc(*table, func(key, tally) bool { return len(*table) > maxRemembered*7/8 })
	}
	(*table)[k] = t
}

// Wait returns how long it is until the attempt may be judged. One that comes sooner is to be refused unread, and
// is no failure.
func (g *Gate) Wait(attempt Attempt, now time.Time) time.Duration {
	pair, source, account := attempt.keys()
	g.mu.Lock()
	defer g.mu.Unlock()
	failures := g.throttle.failures
	if known, ok := g.throttle.successes[pair]; ok && now.Sub(known.last) < successMemory {
		return failures[pair].wait(freePerPair, now) // whatever others behind the same router do
	}
	free := freePerPair
	if failures[account].recent(now) >= besieged {
		free = 0
	}
	return max(failures[pair].wait(free, now), failures[source].wait(freePerSource, now))
}

// Failed counts and audits a wrong name or secret.
func (g *Gate) Failed(attempt Attempt, reason string, now time.Time) {
	pair, source, account := attempt.keys()
	g.mu.Lock()
	for _, k := range [...]key{pair, source, account} {
		remember(&g.throttle.failures, k, tally{g.throttle.failures[k].recent(now) + 1, now}, failureMemory)
	}
	g.mu.Unlock()
	record := audit.Record{By: attempt.shortName(), From: attempt.From.String(), Subject: attempt.Via + " login", Reason: reason}
	if account := g.Account(attempt.Name); account != nil && attempt.Via != "unit" {
		record.Agency = string(account.Agency)
	}
	g.Refused(record, now)
}

// Succeeded audits a login, and forgives that source's failures for that account.
func (g *Gate) Succeeded(attempt Attempt, agency string, now time.Time) {
	pair, _, _ := attempt.keys()
	g.mu.Lock()
	delete(g.throttle.failures, pair)
	remember(&g.throttle.successes, pair, tally{last: now}, successMemory)
	g.mu.Unlock()
	g.record(audit.Record{Action: audit.Login, By: attempt.shortName(), Agency: agency, From: attempt.From.String(), Subject: attempt.Via})
}

// refusals bounds the records of refusals, which a flood would otherwise use to push all else out of the audit log.
type refusals struct {
	since           time.Time
	written, missed int
}

const maxRefusalsAMinute = 60

// Refused audits something that was not allowed.
func (g *Gate) Refused(record audit.Record, now time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	r := &g.refusals
	if now.Sub(r.since) >= time.Minute {
		r.since, r.written = now, 0
	}
	if r.written++; r.written > maxRefusalsAMinute {
		r.missed++
		return
	}
	if record.Action = audit.Refusal; r.missed > 0 {
		record.Reason += fmt.Sprintf(" (%d refusals before this one were not recorded)", r.missed)
	}
	r.missed = 0
	g.record(record)
}
