package modules

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/drivers"
	"github.com/roipd/roipd/internal/sockets/memory"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/plan"
)

// An echo answers on each of its three ports with the port's index and what it was sent. It panics at "panic".
type echo struct{ setup lmr.Setup }

type echoSettings struct{}

func (*echoSettings) Open(setup lmr.Setup) lmr.Module { return &echo{setup} }

func init() {
	drivers.All = append(drivers.All, &lmr.Driver{
		Type: "echo", NewSettings: func() lmr.Settings { return &echoSettings{} }, Listen: lmr.Needed, Allow: lmr.Optional,
		Ports: []lmr.Port{{Transport: lmr.UDP}, {Transport: lmr.UDP, Offset: 1}, {Transport: lmr.TCP, Offset: 2}},
		Modes: []lmr.Mode{lmr.DMRMode()},
	})
}

func echoed(port int, text string) []byte {
	if text == "panic" {
		panic("as asked")
	}
	return fmt.Appendf(nil, "%d %s\n", port, text)
}

func (e *echo) Receive(datagram []byte, from netip.AddrPort, _ time.Time) {
	e.setup.Port.Send(echoed(0, string(datagram)), from)
}

func (e *echo) ReceiveOn(port int, datagram []byte, from netip.AddrPort, _ time.Time) {
	e.setup.Senders[port].Send(echoed(port, string(datagram)), from)
}

func (*echo) ServeConn(port int, conn net.Conn) {
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		_, _ = conn.Write(echoed(port, lines.Text())) // the test sees what is missing
	}
}

func (*echo) Attach(lmr.Leg) bridge.Sink { return nil }
func (*echo) Detach(lmr.Address)         {}
func (*echo) Status() lmr.Status         { return lmr.Status{Up: true} }
func (*echo) Close()                     {}

var (
	echoHost     = netip.MustParseAddr("192.0.2.1")
	allowedHost  = netip.MustParseAddr("192.0.2.2")
	strangerHost = netip.MustParseAddr("192.0.2.3")
)

// An echoRig is one module on a network in memory.
type echoRig struct {
	*testing.T
	module                 *Module
	own, allowed, stranger link.Network

	mu     sync.Mutex
	report cluster.ModuleReport
}

// newEchoRig makes a module of the type, at port 7000, which has not started.
func newEchoRig(t *testing.T, moduleType configs.ModuleType) *echoRig {
	site, err := configs.Parse("site.yaml", []byte(
		"version: 1\nracks: [{name: a, address: 192.0.2.1, modules: [{name: m, type: echo, listen: 7000, allow: 192.0.2.2}]}]"))
	if err != nil {
		t.Fatal(err)
	}
	network, r := &memory.Network{}, &echoRig{T: t}
	r.own.Host, r.allowed.Host, r.stranger.Host = network.Host(echoHost), network.Host(allowedHost), network.Host(strangerHost)
	set := NewSet(Options{Log: slog.New(slog.DiscardHandler), Network: r.own, Changed: func(_ string, report cluster.ModuleReport) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.report = report
	}})
	config := site.Racks[0].Modules[0]
	config.Type = moduleType
	set.Replace(nil, []*plan.Module{plan.NewModule(config, &site.Racks[0])})
	r.module = set.All()["m"]
	t.Cleanup(func() { set.Replace([]configs.Name{"m"}, nil) })
	return r
}

func (r *echoRig) wantState(state cluster.ModuleState, reason string) {
	r.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.report.State != state || !strings.Contains(r.report.Reason, reason) {
		r.Fatalf("the module reports %+v, want %v and %q", r.report, state, reason)
	}
}

// ask sends a datagram, and returns the answers with the ports that they came from.
func (r *echoRig) ask(port uint16, text string) (answers string) {
	socket, err := r.allowed.Listen(netip.AddrPortFrom(allowedHost, 0), link.NewMonitor(slog.New(slog.DiscardHandler)))
	if err != nil {
		r.Fatal(err)
	}
	socket.Serve(100, func(datagram []byte, from netip.AddrPort, _ time.Time) {
		answers += fmt.Sprintf("%d: %s", from.Port(), datagram)
	})
	socket.Send([]byte(text), netip.AddrPortFrom(echoHost, port))
	synctest.Wait()
	socket.Close()
	return answers
}

func (r *echoRig) dial(from link.Network) net.Conn {
	r.Helper()
	conn, err := from.DialTCP(r.Context(), netip.Addr{}, netip.AddrPortFrom(echoHost, 7002))
	if err != nil {
		r.Fatal(err)
	}
	r.Cleanup(func() { _ = conn.Close() })
	synctest.Wait()
	return conn
}

// say returns the answer to a line, or "" if the connection has been closed.
func say(conn net.Conn, text string) string {
	_, _ = io.WriteString(conn, text+"\n") // reading fails too
	answer, _ := bufio.NewReader(conn).ReadString('\n')
	return answer
}

func (r *echoRig) wantAnswers() {
	r.Helper()
	got := []string{r.ask(7000, "a"), r.ask(7001, "b"), say(r.dial(r.allowed), "c")}
	if want := []string{"7000: 0 a\n", "7001: 1 b\n", "2 c\n"}; !slices.Equal(got, want) {
		r.Errorf("the answers are %q, want %q", got, want)
	}
}

func TestAPanicOnAnyPortRestartsTheModuleWithAllItsPorts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newEchoRig(t, "echo")
		r.module.Start()
		for _, provoke := range []func(){
			func() { r.ask(7000, "panic") }, func() { r.ask(7001, "panic") }, func() { say(r.dial(r.allowed), "panic") },
		} {
			r.wantAnswers()
			idle := r.dial(r.allowed)
			provoke()
			r.wantState(cluster.Down, "it panicked: as asked")
			if answer := say(idle, "x"); answer != "" {
				t.Errorf("a connection outlived its module, and answered %q", answer)
			}
			time.Sleep(10 * time.Second)
			r.wantState(cluster.Up, "")
		}
		r.wantAnswers()
	})
}

func TestAModuleHoldsNoPortUntilItCanHaveThemAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newEchoRig(t, "echo")
		rival, err := r.own.ListenTCP(netip.AddrPortFrom(echoHost, 7002))
		if err != nil {
			t.Fatal(err)
		}
		r.module.Start()
		r.wantState(cluster.Down, "stop the program that has the port")
		if err := rival.Close(); err != nil {
			t.Fatal(err)
		}
		time.Sleep(10 * time.Second)
		r.wantAnswers()
	})
}

func TestConnectionsAreLimitedByHostAndCount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newEchoRig(t, "echo")
		r.module.Start()
		if answer := say(r.dial(r.stranger), "x"); answer != "" || r.module.monitor.Dropped(link.NotAllowed) != 1 {
			t.Errorf("a stranger was not counted, or got the answer %q", answer)
		}
		var last net.Conn
		for range maxConnections {
			last = r.dial(r.allowed)
		}
		if answer := say(r.dial(r.allowed), "x"); answer != "" || r.module.monitor.Dropped(link.Limit) != 1 {
			t.Errorf("a connection past the limit was not counted, or got the answer %q", answer)
		}
		if say(last, "x") == "" || last.Close() != nil {
			t.Error("the last connection within the limit was not served")
		}
		synctest.Wait()
		r.wantAnswers()
	})
}

func TestAnUnknownTypeOpensNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newEchoRig(t, "usrp2")
		r.module.Start()
		r.wantState(cluster.Down, `there is no type of module named "usrp2"`)
	})
}
