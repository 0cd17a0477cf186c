package link

import (
	"context"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestRemoteFollowsItsName(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var answer atomic.Value // addresses, or none for a resolver that stalls
		answer.Store("")
		var log strings.Builder
		r, err := NewRemote("master.example:62031", func(ctx context.Context, _ string) (found []netip.Addr, err error) {
			text, _ := answer.Load().(string)
			for address := range strings.FieldsSeq(text) {
				found = append(found, netip.MustParseAddr(address))
			}
			if found == nil {
				<-ctx.Done()
			}
			return found, ctx.Err()
		}, logTo(&log))
		if err != nil || r.Addr().IsValid() {
			t.Fatal(r, err)
		}
		synctest.Wait()
		for _, step := range []struct {
			what, answer string
			wait         time.Duration // zero for a refresh
			want         string
		}{
			{"a stalled lookup is made again", "::ffff:192.0.2.1", lookupTimeout + lookupRetry, "192.0.2.1"},
			{"round robin moves nothing", "192.0.2.2 192.0.2.1", 0, "192.0.2.1"},
			{"a refresh finds a move", "192.0.2.2", 0, "192.0.2.2"},
			{"so does time", "192.0.2.3", lookupInterval, "192.0.2.3"},
			{"failures keep the last address", "", time.Hour, "192.0.2.3"},
		} {
			if answer.Store(step.answer); step.wait == 0 {
				r.Refresh()
			}
			time.Sleep(step.wait)
			if synctest.Wait(); r.Addr().String() != step.want+":62031" {
				t.Errorf("%s: %s", step.what, r.Addr())
			}
		}
		if r.Close(); strings.Count(log.String(), "lookup failed") != 2 {
			t.Errorf("want one line for each run of failures:\n%s", log.String())
		}
	})
}

func TestRemoteNeedsAPort(t *testing.T) {
	for _, text := range []string{"master.example", "master.example:dmr", "master.example:65536"} {
		if _, err := NewRemote(text, nil, nil); err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestReachingWidensOnlyWhatItMust(t *testing.T) {
	for _, c := range [][3]string{
		{"127.0.0.1:0", "127.0.0.2:9", "127.0.0.1:0"},
		{"127.0.0.1:0", "localhost:9", "127.0.0.1:0"},
		{"127.0.0.1:0", "239.1.1.1:9", "127.0.0.1:0"},
		{"127.0.0.1:5", "192.0.2.1:9", "127.0.0.1:5"},
		{"192.0.2.2:0", "192.0.2.1:9", "192.0.2.2:0"},
		{"127.0.0.1:0", "192.0.2.1:9", "0.0.0.0:0"},
		{"127.0.0.1:0", "master.example:9", "0.0.0.0:0"},
		{"127.0.0.1:0", "[2001:db8::1]:9", "[::]:0"},
		{"[::1]:0", "master.example:9", "[::]:0"},
	} {
		if got := Reaching(netip.MustParseAddrPort(c[0]), c[1]).String(); got != c[2] {
			t.Errorf("from %s to %s: %s, want %s", c[0], c[1], got, c[2])
		}
	}
}

func TestRemoteKnowsEveryAddressOfItsName(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hosts := []netip.Addr{netip.MustParseAddr("192.0.2.2"), netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")}
		r, _ := NewRemote("master.example:9", func(context.Context, string) ([]netip.Addr, error) {
			hosts = append(hosts[1:], hosts[0])
			return hosts, nil
		}, quiet)
		defer r.Close()
		tried := map[netip.AddrPort]bool{}
		for range 3 {
			synctest.Wait()
			tried[r.Addr()] = true
			r.TryNext()
			r.Refresh()
		}
		synctest.Wait()
		allow := Allow{Remotes: []*Remote{r}}
		for _, host := range hosts {
			if addr := netip.AddrPortFrom(host, 9); !tried[addr] || !r.Has(addr) || !allow.Admits(host) {
				t.Errorf("%s was not tried, or is not known", host)
			}
		}
		stranger := netip.MustParseAddrPort("192.0.2.3:9")
		if r.Prefer(stranger); r.Has(stranger) || allow.Admits(stranger.Addr()) || r.Has(netip.AddrPortFrom(hosts[0], 10)) {
			t.Error("a stranger passes for the name")
		}
	})
}
