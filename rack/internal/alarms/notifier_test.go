package alarms

import (
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/internal/sockets/memory"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/servicetest"
	"github.com/roipd/roipd/rack/internal/wakeup"
)

// notified is a rack whose status the test sets, and whose announcements it collects.
type notified struct {
	*Notifier
	status atomic.Pointer[api.Status]
	log    chan string
}

func (n *notified) AddEntry(e api.LogEntry) api.LogEntry {
	n.log <- fmt.Sprint(e.Rack, " ", e.Kind)
	return e
}

func (*notified) NamesDigest() string { return "" }

func (*notified) FetchNames(map[string]string) {}

func startNotifier(r *servicetest.Rack, log chan string) *notified {
	n := &notified{log: log}
	n.status.Store(&api.Status{Racks: []api.Rack{{Name: r.Name}}})
	n.Notifier = Start(Options{
		Rack: r.Name, Log: r.Log, Saver: r.Saver, Folder: r.Folder, Reports: r.Table.Alarms, Records: n, Changed: wakeup.New(),
		Status: func() (api.Status, bool) { return *n.status.Load(), true },
	})
	return n
}

func (n *notified) see(racks []api.Rack, alarms ...api.Alarm) {
	n.status.Store(&api.Status{Racks: racks, Alarms: alarms})
	n.options.Changed.Raise()
}

func wantAnnounced(t *testing.T, log chan string, want ...string) {
	t.Helper()
	time.Sleep(2 * reviewTime)
	var got []string
	for len(log) > 0 {
		got = append(got, <-log)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("announced %q, want %q", got, want)
	}
}

var moduleDown = api.Alarm{Kind: api.ModuleDown, Text: "module hill is down: no route"}

func TestASiteAnnouncesAnAlarmOnceAndASurvivorClearsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network, site, log := new(memory.Network), servicetest.Site(t, servicetest.Pair), make(chan string, 16)
		northRack, southRack := servicetest.NewPair(t, network)
		north, south := startNotifier(northRack, log), startNotifier(southRack, log)
		defer south.Close()
		northRack.Connect(t, northRack.Plan(t, site))
		southRack.Connect(t, southRack.Plan(t, site))
		both := []api.Rack{{Name: "north"}, {Name: "south"}}
		north.see(both)
		south.see(both, moduleDown)
		wantAnnounced(t, log, "north alarm_raised")

		north.Close()
		network.Cut(northRack.Host, southRack.Host, true)
		alone := []api.Rack{{Name: "north", State: cluster.Unreachable}, {Name: "south"}}
		south.see(alone, moduleDown)
		wantAnnounced(t, log)
		south.see(alone)
		wantAnnounced(t, log, "south alarm_cleared")
	})
}

func TestAnAlarmThatEndedDuringARestartIsCleared(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, log, alone := servicetest.New(t, "north"), make(chan string, 16), []api.Rack{{Name: "north"}}
		n := startNotifier(r, log)
		n.see(alone, moduleDown)
		wantAnnounced(t, log, "north alarm_raised")
		n.Close()
		r.Table.Alarms.Forget("north")
		defer startNotifier(r, log).Close()
		wantAnnounced(t, log, "north alarm_cleared")
	})
}
