package engine

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/recorder"
	"github.com/roipd/roipd/rack/internal/roster"
	"github.com/roipd/roipd/rack/internal/servicetest"
)

// testEngine stands in for the rest of the rack.
type testEngine struct {
	*Engine
	*servicetest.Rack
	ended chan bridge.CallReport
}

func (*testEngine) NewTape(bridge.GroupID, codec.Format) bridge.Tape { return nil }

func (*testEngine) PeerSilent(recorder.Silence) {}

func (e *testEngine) AddCall(_ bridge.GroupID, call bridge.CallReport) { e.ended <- call }

func (*testEngine) AddRefusal(bridge.GroupID, bridge.CallReport, bridge.Miss, bool) bool { return true }

func (*testEngine) AddDeliveries(bridge.GroupID, bridge.CallReport, []bridge.Delivery, recorder.Placement) {
}

func (*testEngine) Emergency(api.Emergency) bool        { return true }
func (*testEngine) AlarmsChanged()                      {}
func (*testEngine) RackReached()                        {}
func (*testEngine) RacksGone([]string)                  {}
func (*testEngine) Forwarded(string, []byte, time.Time) {}

func startEngine(t *testing.T) *testEngine {
	t.Helper()
	r := servicetest.New(t, "north")
	e := &testEngine{Rack: r, ended: make(chan bridge.CallReport, 16)}
	var err error
	e.Engine, err = New(Options{
		Rack: r.Name, Log: r.Log, Network: r.Network, Saver: r.Saver, Folder: r.Folder, Link: r.Link, Monitor: link.NewMonitor(r.Log),
		Table: r.Table, Timings: NewTimings(prometheus.NewRegistry()), Events: r.Events, Audit: r.Audit, Calls: e, Refusals: roster.NewRefusals("", slog.New(slog.DiscardHandler)), Listener: e,
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		e.Stop()
		e.Close()
	})
	return e
}

func (e *testEngine) apply(t *testing.T, groups string, patches ...[]bridge.GroupID) error {
	t.Helper()
	site := servicetest.Site(t, "racks: [{name: north, address: "+servicetest.Address+"}]\ntalkgroups: "+groups)
	return e.Apply(plan.Next(e.Engine.Plan(), site, &site.Racks[0], patches))
}

func (e *testEngine) mustApply(t *testing.T, groups string, patches ...[]bridge.GroupID) {
	t.Helper()
	if err := e.apply(t, groups, patches...); err != nil {
		t.Fatal(err)
	}
}

func at(port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr(servicetest.Address), port)
}

// listen counts the RTP packets that come to a port.
func (e *testEngine) listen(t *testing.T, number uint16) (port *link.Port, heard *atomic.Int32) {
	t.Helper()
	port, err := e.Network.Listen(at(number), link.NewMonitor(e.Log))
	if err != nil {
		t.Fatal(err)
	}
	heard = new(atomic.Int32)
	port.Serve(1500, func([]byte, netip.AddrPort, time.Time) { heard.Add(1) })
	t.Cleanup(port.Close)
	return port, heard
}

// talk sends 50 packets of PCMU to port 5004, and calls midway after half of them.
func (e *testEngine) talk(t *testing.T, midway func()) {
	t.Helper()
	socket, err := e.Host.ListenUDP(at(0), false)
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close() //nolint:errcheck // it is in memory
	for i := range uint32(50) {
		packet := binary.BigEndian.AppendUint16([]byte{0x80, 0}, uint16(i))
		packet = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(packet, 160*i), 7)
		if _, err := socket.WriteToUDPAddrPort(append(packet, bytes.Repeat([]byte{byte(i)}, 160)...), at(5004)); err != nil {
			t.Fatal(err)
		}
		if time.Sleep(codec.FrameDuration); i == 24 {
			midway()
		}
	}
	time.Sleep(5 * time.Second)
}

const (
	talking = "{id: 1, rtp: [{listen: 5004, allow: " + servicetest.Address + "}, {send: 6000}]}"
	other   = "{id: 2, rtp: [{send: 6002}]}"
)

func TestAReloadLeavesAloneWhatItDoesNotChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := startEngine(t)
		_, heard := e.listen(t, 6000)
		e.mustApply(t, "["+talking+", "+other+"]")
		before := e.running.Load()
		e.talk(t, func() { e.mustApply(t, "["+talking+", {id: 2, rtp: [{send: 6004}]}, {id: 3}]") })
		if call := <-e.ended; heard.Load() != 50 || call.Frames != 50 || len(e.ended) > 0 {
			t.Errorf("%d packets were heard of a call of %d frames", heard.Load(), call.Frames)
		}
		after := e.running.Load()
		if after.groups[1] != before.groups[1] || after.groups[2] == before.groups[2] || after.groups[2].core != before.groups[2].core {
			t.Error("the wrong talk groups were made again")
		}
	})
}

func TestTheNodeIsGivenOnlyTheGroupsThatDiffer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := startEngine(t)
		e.mustApply(t, "[{id: 1}, {id: 2}, {id: 3}]")
		for _, step := range []struct{ groups, changed string }{
			{"[{id: 1}, {id: 2, name: Fire}, {id: 3}]", "[2]"},
			{"[{id: 1}, {id: 2, name: Fire}, {id: 3, rtp: {send: 6000, scan: [{talkgroup: 1}]}}]", "[1 3]"},
			{"[{id: 1}, {id: 2, name: Fire}, {id: 3, rtp: {send: 6002, scan: [{talkgroup: 1}]}}]", "[1 3]"},
			{"[{id: 1}, {id: 2, name: Fire}, {id: 4}]", "[1 4]"},
		} {
			before := e.running.Load()
			e.mustApply(t, step.groups)
			var changed []bridge.GroupID
			status := e.Node.Status()
			for i, g := range e.running.Load().clusterPlan(before).Groups {
				if !g.IsUnchanged {
					changed = append(changed, g.ID)
				}
				if shown := status.Groups[i]; shown.Name != g.Name || shown.Home != "north" {
					t.Errorf("%s: the node has %+v", step.groups, shown)
				}
			}
			if fmt.Sprint(changed) != step.changed {
				t.Errorf("%s: %v have changed", step.groups, changed)
			}
		}
	})
}

func TestAPatchAndAScanEachBringACallToAnotherGroup(t *testing.T) {
	for name, change := range map[string]func(*testing.T, *testEngine){
		"patch": func(t *testing.T, e *testEngine) { e.mustApply(t, "["+talking+", "+other+"]", []bridge.GroupID{1, 2}) },
		"scan": func(t *testing.T, e *testEngine) {
			scanning := "{id: 2, rtp: [{send: 6002, scan: [{talkgroup: 1}]}]}"
			e.mustApply(t, "["+talking+", "+scanning+"]")
			e.mustApply(t, "["+strings.Replace(talking, "6000", "6004", 1)+", "+scanning+"]") // only the scanned group changes
			if members := e.running.Load().clusterPlan(&running{}).Groups[0].Members; len(members) != 3 {
				t.Errorf("the node knows of the members %v", members)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				e := startEngine(t)
				_, heard := e.listen(t, 6002)
				e.mustApply(t, "["+talking+", "+other+"]")
				change(t, e)
				if e.talk(t, func() {}); heard.Load() != 50 {
					t.Errorf("%d packets were heard", heard.Load())
				}
			})
		})
	}
}

func TestAnEntryWhosePortWasTakenIsTriedAgainByTheSamePlan(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := startEngine(t)
		rival, _ := e.listen(t, 5004)
		_, heard := e.listen(t, 6000)
		if err := e.apply(t, "["+talking+"]"); err == nil || !strings.Contains(err.Error(), "talk group 1") {
			t.Fatalf("with the port taken: %v", err)
		}
		rival.Close()
		e.mustApply(t, "["+talking+"]")
		if e.talk(t, func() {}); heard.Load() != 50 {
			t.Errorf("%d packets were heard", heard.Load())
		}
	})
}

func TestAGuestFollowsAPatchAndLeavesWithItsGroup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := startEngine(t)
		e.mustApply(t, "[{id: 1}, {id: 2}]")
		var members []*bridge.Member
		guest := Guest{TalkGroup: 2, Agency: configs.AllAgencies, Options: bridge.MemberOptions{Name: "sip:desk"}, Joined: func(m *bridge.Member) {
			members = append(members, m)
		}}
		if _, err := e.Admit(guest); err != nil {
			t.Fatal(err)
		}
		e.mustApply(t, "[{id: 1}, {id: 2}]", []bridge.GroupID{1, 2})
		if listed := e.Members(2, nil); len(listed) != 1 || listed[0].Name != "sip:desk" || len(e.Members(1, nil)) != 0 {
			t.Errorf("the patched group has %+v", listed)
		}
		e.mustApply(t, "[{id: 1}]")
		if len(members) != 3 || members[0] == members[1] || members[2] != nil {
			t.Errorf("the guest was given %v", members)
		}
		if _, err := e.Admit(guest); err == nil {
			t.Error("a guest has joined a talk group that is gone")
		}
	})
}

// hungRecorder keeps the lock of the talk group whose call starts.
type hungRecorder struct {
	CallRecorder
	release chan struct{}
}

func (r hungRecorder) NewTape(bridge.GroupID, codec.Format) bridge.Tape {
	<-r.release
	return nil
}

func TestReadersDoNotWaitForATalkGroup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e, release := startEngine(t), make(chan struct{})
		e.options.Calls = hungRecorder{e, release}
		e.mustApply(t, "[{id: 1}]")
		var member *bridge.Member
		if _, err := e.Admit(Guest{TalkGroup: 1, Agency: configs.AllAgencies, Options: bridge.MemberOptions{Name: "sip:desk"}, Joined: func(m *bridge.Member) { member = m }}); err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Second)
		isOver := make(chan struct{})
		go func() {
			defer close(isOver)
			talk := member.Talk(bridge.CallInfo{}, bridge.TalkOptions{Format: codec.PCMU, Timeout: time.Second}, time.Now())
			talk.Put(0, bytes.Repeat([]byte{1}, 160), time.Now())
			talk.End(time.Now())
		}()
		synctest.Wait()
		registry := prometheus.NewRegistry()
		registry.MustRegister(metric.Collector{e.Collect})
		families, err := registry.Gather()
		if status := e.Node.Status(); err != nil || len(families) == 0 || len(status.Groups) != 1 || len(e.Members(1, nil)) != 1 {
			t.Errorf("%v, %d families, and %+v", err, len(families), status)
		}
		select {
		case <-isOver:
			t.Error("the talk group was not held")
		default:
		}
		close(release)
	})
}
