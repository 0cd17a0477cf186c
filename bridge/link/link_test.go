package link

import (
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/internal/heaptest"
)

var epoch = time.Unix(1e9, 0)

func logTo(text *strings.Builder) *slog.Logger { return slog.New(slog.NewTextHandler(text, nil)) }

func TestWhoMaySend(t *testing.T) {
	remotes := []*Remote{FixedRemote(netip.MustParseAddrPort("[::ffff:192.0.2.1]:9")), FixedRemote(netip.MustParseAddrPort("[fe80::1%eth0]:9"))}
	plain, listed := Allow{Remotes: remotes}, Allow{Remotes: remotes, Networks: []netip.Prefix{netip.MustParsePrefix("198.51.100.0/24")}}
	for host, want := range map[string][2]bool{
		"127.0.0.1": {true, false}, "::1": {true, false}, "192.0.2.1": {true, false}, "fe80::1%eth1": {true, false},
		"192.0.2.2": {false, false}, "198.51.100.7": {false, true},
	} {
		if address := netip.MustParseAddr(host); [2]bool{plain.Admits(address), listed.Admits(address)} != want {
			t.Errorf("%s: without and with a list, want %v", host, want)
		}
	}
}

func TestAllowanceGivesABurstAndThenItsRate(t *testing.T) {
	var a Allowance
	for _, c := range []struct {
		at    time.Duration
		turns int
	}{{0, 5}, {99 * time.Millisecond, 0}, {300 * time.Millisecond, 3}, {time.Hour, 5}} {
		turns := 0
		for turns < 100 && a.Take(10, 5, epoch.Add(c.at)) {
			turns++
		}
		if turns != c.turns {
			t.Errorf("%d turns at %s, want %d", turns, c.at, c.turns)
		}
	}
}

func TestMonitorCountsEveryDropAndLogsFew(t *testing.T) {
	var log strings.Builder
	m := NewMonitor(logTo(&log))
	for second := range 25 {
		m.Drop(Short, netip.AddrPort{}, "detail", epoch.Add(time.Duration(second)*time.Second))
	}
	m.Drop(Busy, netip.AddrPort{}, "detail", epoch)
	m.Drop(Short, netip.AddrPort{}, "detail", epoch.Add(-time.Hour)) // the clock was set back
	if text := log.String(); strings.Count(text, "reason=short") != 4 || !strings.Contains(text, "total=21") || !strings.Contains(text, "reason=busy") {
		t.Error(text)
	}
	counts := map[string]uint64{}
	for reason, count := range m.Drops {
		counts[reason.String()] = count
	}
	if _, isNameless := counts[""]; isNameless || len(counts) != int(reasonCount) || counts["short"] != 26 || counts["busy"] != 1 {
		t.Error(counts)
	}
	if n := heaptest.AllocsPerRun(10, func() { m.Drop(Busy, netip.AddrPort{}, "detail", epoch) }); n > 0 {
		t.Errorf("%v allocations for a drop that is not logged", n)
	}
}

func TestMonitorCountsRepairs(t *testing.T) {
	var m Monitor
	m.Repair(RepairServed, 3)
	m.Repair(RepairLost, 2)
	m.Hole()
	counts := map[string]uint64{}
	for result, count := range m.Repairs {
		counts[result.String()] = count
	}
	if _, isNameless := counts[""]; isNameless || counts["served"] != 3 || counts["lost"] != 2 || m.Holes() != 1 {
		t.Error(counts, m.Holes())
	}
}

func TestAlarmRingsOnceAtTheLastTimeSet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start, rung := time.Now(), make(chan time.Time, 9)
		alarm := NewAlarm(func(now time.Time) { rung <- now })
		alarm.Set(start.Add(time.Second))
		alarm.Set(start.Add(3 * time.Second))
		time.Sleep(5 * time.Second)
		alarm.Set(time.Now().Add(time.Second))
		alarm.Stop()
		time.Sleep(2 * time.Hour)
		if len(rung) != 1 || (<-rung).Sub(start) != 3*time.Second {
			t.Error("it did not ring just once, after 3 s")
		}
	})
}
