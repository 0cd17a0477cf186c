package sip

import (
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/engine"
	"github.com/roipd/roipd/rack/internal/servicetest"
)

// testCluster is one in which the test decides where talk groups are at home.
type testCluster struct{ isHome atomic.Bool }

func (c *testCluster) IsHome(bridge.GroupID) bool { return c.isHome.Load() }
func (*testCluster) HasPeers() bool               { return true }
func (*testCluster) Ready() bool                  { return true }

const linkedSite = `cluster_key: sixteen-characters-or-more
racks: [{name: north, address: 192.0.2.1, sip: {listen: 5060}}, {name: south, address: 192.0.2.2, sip: {listen: 5060}}]
talkgroups: [{id: 1, sip: {links: [{name: county, to: "sip:7@192.0.2.9"}]}}]`

func startLinked(t *testing.T) (*servicetest.Rack, *Service, *testCluster) {
	t.Helper()
	r, c, site := servicetest.New(t, "north"), &testCluster{}, servicetest.Site(t, linkedSite)
	s := New(Options{Rack: r.Name, Log: r.Log, Network: r.Network, Cluster: c, Gate: r.Gate, Audit: r.Audit, Admit: func(engine.Guest) (func(), error) {
		return func() {}, nil
	}})
	t.Cleanup(s.Close)
	r.Gate.Configure(site)
	if err := s.Configure(r.Plan(t, site)); err != nil {
		t.Fatal(err)
	}
	return r, s, c
}

func TestOnlyTheHomeOfATalkGroupCallsItsLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, s, cluster := startLinked(t)
		for _, step := range []struct {
			isHome bool
			state  string
			alarms int
		}{{false, sipStandby, 0}, {true, sipDown, 1}, {false, sipStandby, 0}} {
			cluster.isHome.Store(step.isHome)
			time.Sleep(time.Minute) // nobody answers
			if links := s.status(configs.AllAgencies).Links; links[0].State != step.state || len(s.Alarms()) != step.alarms {
				t.Fatalf("at home %v: %+v, and the alarms %v", step.isHome, links, s.Alarms())
			}
		}
	})
}

func TestAPortThatIsTakenLeavesTheOldOneOpen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, s, _ := startLinked(t)
		rival, err := r.Network.ListenTCP(netip.MustParseAddrPort("192.0.2.1:5070"))
		if err != nil {
			t.Fatal(err)
		}
		defer rival.Close() //nolint:errcheck // it is in memory
		server := s.running()
		err = s.Configure(r.Plan(t, servicetest.Site(t, strings.Replace(linkedSite, "5060", "5070", 1))))
		if err == nil || s.running() != server || s.Ports()[0].Address.Port() != 5060 {
			t.Errorf("%v, with the ports %v", err, s.Ports())
		}
	})
}

// A reader that took the lock would hang here.
func TestReadersDoNotWaitForAReload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, s, cluster := startLinked(t)
		cluster.isHome.Store(true)
		time.Sleep(time.Minute)
		s.mu.Lock()
		defer s.mu.Unlock()
		if len(s.Alarms()) != 1 || len(s.status(configs.AllAgencies).Links) != 1 || len(s.Quality(1)) != 0 {
			t.Errorf("the alarms are %v", s.Alarms())
		}
	})
}
