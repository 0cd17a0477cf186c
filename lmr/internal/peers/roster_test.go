package peers

import (
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

func TestAPeerIsHeldToItsOwnInterval(t *testing.T) {
	for name, c := range map[string]struct {
		// gaps are between its keepalives, and silentAfter follows the last, in seconds.
		gaps        []float64
		silentAfter float64
	}{
		"one that has not been observed": {nil, 18.5},
		"a fast one":                     {[]float64{2, 2, 2}, 6.5},
		"a slow one":                     {[]float64{15, 15}, 45.5},
		"lost keepalives":                {[]float64{5, 10, 5, 10, 5}, 15.5},
		"a first that comes early":       {[]float64{0, 0, 0.3, 5, 5}, 15.5},
		"one that hammers":               {[]float64{0.2, 0.2, 0.2, 0.2}, 3.5},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				sleep := func(seconds float64) { time.Sleep(time.Duration(seconds * float64(time.Second))) }
				r := NewRoster(Options{Env: lmrtest.EnvWith(nil), Keepalive: 6 * time.Second})
				p := r.Fixed(link.FixedRemote(netip.AddrPort{}))
				p.Pinged(time.Now())
				for _, gap := range append(c.gaps, c.silentAfter-0.01) {
					p.Pinged(time.Now())
					sleep(gap)
					if !p.IsLiving() {
						t.Fatalf("it is silent after %v s", gap)
					}
				}
				sleep(0.02)
				if p.IsLiving() {
					t.Errorf("it lives after %v s", c.silentAfter)
				}
			})
		})
	}
}

func TestAlarmForTheLastPeerOutlastsItsLogin(t *testing.T) {
	r, now := NewRoster(Options{Env: lmrtest.EnvWith(nil)}), time.Now()
	defer r.Close()
	join := func(id uint32) *Peer {
		p := r.NewPeer(link.FixedRemote(netip.AddrPort{}), now)
		p.Join(Description{ID: id}, now)
		return p
	}
	first, second := join(1), join(2)
	first.Expire()
	if troubled := r.Troubled(); len(troubled) != 0 {
		t.Errorf("while another lives it reports %+v", troubled)
	}
	second.Expire()
	if troubled := r.Troubled(); len(troubled) != 1 || troubled[0].ID != 2 {
		t.Errorf("with none left it reports %+v", troubled)
	}
	join(3)
	if troubled := r.Troubled(); len(troubled) != 0 {
		t.Errorf("with a new one it reports %+v", troubled)
	}
}

func TestASlowlyRefusedPeerStaysSilentBetweenRefusals(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const lookup = 3 * time.Second // a router refuses all that it has queued when it gives up
		var r *Roster
		var probes atomic.Int32
		r = NewRoster(Options{Env: lmrtest.EnvWith(nil), Probe: func() { probes.Add(1) }})
		p := r.Fixed(link.FixedRemote(netip.MustParseAddrPort("192.0.2.1:1")))
		for range 5 {
			r.Unreachable(p.Addr(), time.Now().Add(-lookup), time.Now())
			time.Sleep(lookup + time.Second)
			if p.IsLiving() {
				t.Fatal("it is back between two refusals")
			}
		}
		time.Sleep(time.Hour)
		if !p.IsLiving() || probes.Load() < 20 || probes.Load() > 25 {
			t.Errorf("it lives: %v, after %d probes", p.IsLiving(), probes.Load())
		}
	})
}
