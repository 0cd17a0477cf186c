package units

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/lww"
	"github.com/roipd/roipd/rack/internal/servicetest"
	"github.com/roipd/roipd/rack/internal/shared"
)

// testCluster notes the talk groups whose fallback legs are needed.
type testCluster struct{ needed atomic.Int32 }

func (c *testCluster) SetFallbacks(needed map[bridge.GroupID]bridge.Position, _ time.Time) {
	c.needed.Store(int32(len(needed)))
}

func (*testCluster) Forward(string, []byte) {}

func fleet(t *testing.T, units string) *configs.Site {
	t.Helper()
	site, engine := unit.NewSecret().Reveal(), unit.NewSecret().Public().String()
	return servicetest.Site(t, fmt.Sprintf(`unit_key: %s
forget_units: 1h
racks: [{name: north, address: %s, units: 4000}]
talkgroups: [{id: 1}]
units: [%s]`, site, servicetest.Address, strings.ReplaceAll(units, "KEY", engine)))
}

const engineUnit = "{id: 104, name: engine, public_key: KEY, talkgroups: 1}"

func startUnits(t *testing.T, r *servicetest.Rack) (*Service, *testCluster) {
	t.Helper()
	c, site := &testCluster{}, fleet(t, engineUnit)
	s := New(Options{Rack: r.Name, Log: r.Log, Network: r.Network, Link: r.Link, Table: r.Table, Cluster: c, Gate: r.Gate, Events: r.Events, Audit: r.Audit})
	t.Cleanup(s.Close)
	r.Gate.Configure(site)
	s.Follow(site)
	if err := s.Listen(r.Plan(t, site)); err != nil {
		t.Fatal(err)
	}
	return s, c
}

func registerWithSouth(r *servicetest.Rack) {
	on := shared.Registration{Registration: api.Registration{Rack: "south", Path: "primary"}, TalkGroups: []bridge.GroupID{1}}
	r.Table.Units.Merge([]lww.Entry[shared.Registration]{{Key: "104", Rack: "south", Stamp: 1, Value: &on}}, time.Now())
}

func TestTheUnitOfADeadRackFallsBackAndIsForgottenInTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := servicetest.New(t, "north", "south")
		s, cluster := startUnits(t, r)
		registerWithSouth(r)
		s.RacksGone([]string{"south"})
		time.Sleep(time.Hour - time.Second)
		if cluster.needed.Load() != 1 {
			t.Error("the fallback leg is not needed")
		}
		time.Sleep(2 * time.Second)
		want := []api.EventKind{api.UnitRegistered, api.UnitFellBack, api.UnitNotHeard, api.UnitSignedOff}
		if cluster.needed.Load() != 0 || r.Table.Units.Len() != 0 || !slices.Equal(r.Published(), want) {
			t.Errorf("%d legs, %d units, and the events %v", cluster.needed.Load(), r.Table.Units.Len(), r.Published())
		}
	})
}

func TestATextAndAnOrderWaitForAUnitUntilItIsRemoved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := servicetest.New(t, "north")
		s, _ := startUnits(t, r)
		_, textErr := r.Call(t, s.Routes(), "POST", "texts", `{"unit": "engine", "text": "return to base"}`)
		_, orderErr := r.Call(t, s.Routes(), "POST", "units/fallback", `{"everyone": true}`)
		time.Sleep(24 * time.Hour)
		waiting, err := r.Call(t, s.Routes(), "GET", "texts", "")
		if err := errors.Join(textErr, orderErr, err); err != nil || !strings.Contains(waiting, "return to base") || r.Table.Orders.Len() != 1 {
			t.Fatalf("%v, and waiting: %s", err, waiting)
		}
		if s.Follow(fleet(t, "")); r.Table.Texts.Len()+r.Table.Orders.Len() > 0 {
			t.Error("the table still has the unit's text or order")
		}
	})
}

// A reader that took the lock would hang here.
func TestReadersNeedNoLockThatTheHubTakes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := servicetest.New(t, "north", "south")
		s, _ := startUnits(t, r)
		registerWithSouth(r)
		synctest.Wait()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.Quality(1)
		units, err := r.Call(t, s.Routes(), "GET", "units", "")
		_, textsErr := r.Call(t, s.Routes(), "GET", "texts", "")
		if err := errors.Join(err, textsErr); err != nil || !strings.Contains(units, "primary") {
			t.Errorf("%v, and the units: %s", err, units)
		}
	})
}
