package access

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/audit"
)

var start = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func attempt(name, host string) Attempt {
	return Attempt{Name: name, Via: "http", From: netip.AddrPortFrom(netip.MustParseAddr(host), 1)}
}

func TestWhoHasToWait(t *testing.T) {
	same := func(a Attempt) func(int) Attempt { return func(int) Attempt { return a } }
	spraying := func(i int) Attempt { return attempt(fmt.Sprint("name", i), "192.0.2.1") }
	botnet := func(i int) Attempt { return attempt("desk", fmt.Sprint("198.51.100.", i)) }
	desk := attempt("desk", "192.0.2.1")
	for name, c := range map[string]struct {
		wasIn    bool
		failures int
		failing  func(int) Attempt
		asking   Attempt
		later    time.Duration
		want     time.Duration
	}{
		"three slips":                       {false, 3, same(desk), desk, 0, 0},
		"a fourth":                          {false, 4, same(desk), desk, 0, time.Second},
		"doubling, in any case of letters":  {false, 6, same(attempt("DESK", "192.0.2.1")), desk, time.Second, 3 * time.Second},
		"the longest wait":                  {false, 500, same(desk), desk, 0, time.Minute},
		"the owner, elsewhere":              {false, 500, same(desk), attempt("desk", "192.0.2.2"), 0, 0},
		"one host trying many names":        {false, 12, spraying, desk, 0, 2 * time.Second},
		"a known user behind that router":   {true, 500, spraying, desk, 0, 0},
		"one of many hosts at one account":  {false, 20, botnet, botnet(0), 0, time.Second},
		"the owner, while many hosts guess": {false, 200, botnet, desk, 0, 0},
		"another address of the same /64":   {false, 4, same(attempt("desk", "2001:db8::1")), attempt("desk", "2001:db8::2"), 0, time.Second},
	} {
		g := NewGate(func(audit.Record) {})
		if c.wasIn {
			g.Succeeded(c.asking, "", start)
		}
		for i := range c.failures {
			g.Failed(c.failing(i), "wrong", start)
		}
		if got := g.Wait(c.asking, start.Add(c.later)); got != c.want {
			t.Errorf("%s: waits %s, want %s", name, got, c.want)
		}
	}
}

func TestAFloodFillsNeitherMemoryNorTheAuditLog(t *testing.T) {
	var records []audit.Record
	g := NewGate(func(r audit.Record) { records = append(records, r) })
	const flood = maxRemembered
	for i := range flood {
		g.Failed(attempt(fmt.Sprint(i), "192.0.2.1"), "wrong", start)
	}
	g.Refused(audit.Record{}, start.Add(time.Minute))
	if len(g.throttle.failures) > maxRemembered || len(records) != maxRefusalsAMinute+1 ||
		!strings.Contains(records[maxRefusalsAMinute].Reason, fmt.Sprint(flood-maxRefusalsAMinute)) {
		t.Errorf("%d failures are remembered, and %d recorded; the last is %+v", len(g.throttle.failures), len(records), records[len(records)-1])
	}
}

func TestSessionsEnd(t *testing.T) {
	g, site := NewGate(func(audit.Record) {}), &configs.Site{Accounts: []configs.Account{{Name: "desk", Role: configs.Admin}}}
	g.Configure(site)
	open := func(now time.Time) string {
		_, token := g.open(g.Account("desk"), now)
		return token
	}
	idle, busy, now := open(start), open(start), start
	if g.Session(idle, start.Add(idleLimit+time.Second)) != nil {
		t.Error("an idle session is open")
	}
	for g.Session(busy, now) != nil {
		now = now.Add(idleLimit)
	}
	if now.Sub(start) != lifeLimit+idleLimit {
		t.Errorf("a session in use lasted %s", now.Sub(start))
	}

	oldest, newest := open(now), ""
	for range maxSessionsEach {
		newest = open(now.Add(time.Second))
	}
	if g.Configure(site); g.Session(oldest, now) != nil || g.Session(newest, now) == nil {
		t.Error("one login too many did not end just the oldest")
	}
	site.Accounts[0].Role = configs.Viewer
	if g.Configure(site); g.Session(newest, now) != nil {
		t.Error("a session outlived its role")
	}
}
