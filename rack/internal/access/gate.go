// Package access knows who may do what in a rack: the accounts, their sessions, and who has been failing to log in.
package access

import (
	"context"
	"crypto/sha256"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/agency"
	"github.com/roipd/roipd/rack/internal/audit"
)

// A Gate is safe for concurrent use.
type Gate struct {
	record func(audit.Record)
	walls  atomic.Pointer[agency.Walls]
	// Administrator is who holds the rack's token.
	Administrator *Account

	waiting  chan struct{}
	checking sync.Mutex

	mu       sync.Mutex
	accounts map[string]*Account            // by their names in lower case
	sessions map[[sha256.Size]byte]*Session // by the digests of their tokens
	throttle throttle
	refusals refusals
}

// An Account is the same value for as long as its entry in the config is unchanged.
type Account struct {
	configs.Account
	gate   *Gate
	life   context.Context
	revoke context.CancelFunc
}

// NewGate returns a gate with no accounts. record must not block.
func NewGate(record func(audit.Record)) *Gate {
	g := &Gate{record: record, waiting: make(chan struct{}, maxChecking), sessions: map[[sha256.Size]byte]*Session{}}
	g.walls.Store(agency.New(&configs.Site{}))
	g.Administrator = g.newAccount(configs.Account{Name: "administrator", Role: configs.Admin, Agency: configs.AllAgencies})
	return g
}

func (g *Gate) newAccount(config configs.Account) *Account {
	a := &Account{Account: config, gate: g}
	a.life, a.revoke = context.WithCancel(context.Background())
	return a
}

// Configure revokes every account that is gone, disabled or changed.
func (g *Gate) Configure(site *configs.Site) {
	g.walls.Store(agency.New(site))
	g.mu.Lock()
	defer g.mu.Unlock()
	accounts := map[string]*Account{}
	for _, config := range site.Accounts {
		key := strings.ToLower(string(config.Name))
		if old := g.accounts[key]; old != nil && old.is(config) {
			accounts[key] = old
			delete(g.accounts, key)
		} else if !config.Disabled {
			accounts[key] = g.newAccount(config)
		}
	}
	for _, gone := range g.accounts {
		gone.revoke()
	}
	g.accounts = accounts
}

func (a *Account) is(config configs.Account) bool {
	isSame := a.PasswordHash.Reveal() == config.PasswordHash.Reveal() && a.SIPDigest.Reveal() == config.SIPDigest.Reveal()
	config.PasswordHash, config.SIPDigest = a.PasswordHash, a.SIPDigest
	return isSame && a.Account == config
}

// Account returns nil for a name that has none, or a disabled one.
func (g *Gate) Account(name string) *Account {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.accounts[strings.ToLower(name)]
}

// Walls says what is whose in the config that runs.
func (g *Gate) Walls() *agency.Walls { return g.walls.Load() }

// Owner returns a talk group's agency.
func (g *Gate) Owner(id bridge.GroupID) configs.Agency { return g.Walls().Owner(id) }

// IsOpen reports whether the agency may use the talk group.
func (g *Gate) IsOpen(id bridge.GroupID, to configs.Agency) bool { return g.Walls().IsOpen(id, to) }

// Life ends when the account is revoked. Whatever was let in under it must end then.
func (a *Account) Life() context.Context { return a.life }

// IsSiteWide reports whether the account belongs to no single agency.
func (a *Account) IsSiteWide() bool { return a.Agency == configs.AllAgencies }

// Sees reports whether all of the talk groups are open to the account.
func (a *Account) Sees(ids ...bridge.GroupID) bool {
	return !slices.ContainsFunc(ids, func(id bridge.GroupID) bool { return !a.gate.IsOpen(id, a.Agency) })
}

// Controls reports whether the account is more than a guest in all of the talk groups.
func (a *Account) Controls(ids ...bridge.GroupID) bool {
	return !slices.ContainsFunc(ids, func(id bridge.GroupID) bool { return !a.gate.Walls().Controls(id, a.Agency) })
}

// Commands reports whether the account may revoke a talker, or acknowledge its emergency. A guest may only its own.
func (a *Account) Commands(id bridge.GroupID, member string, source bridge.RadioID) bool {
	return a.Controls(id) || a.Sees(id) && a.gate.Walls().IsTalkerOf(a.Agency, member, source)
}

// Act starts the audit record of something that the account does.
func (a *Account) Act(action audit.Action, from string) audit.Record {
	return audit.Record{Action: action, By: string(a.Name), Agency: string(a.Agency), From: from}
}
