package main

import (
	"context"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/internal/sockets"
	"github.com/roipd/roipd/internal/sockets/memory"
)

// libraryLinger lets memberlist's last probe and net/http's last connection time out. Neither can be waited for. Any
// goroutine that is left after that fails the tests.
const libraryLinger = 5 * time.Second

// inMemory runs a test on the clock of testing/synctest, which no load can disturb. The harness then runs each
// command of roipd in this process, and opens every socket on a network in memory. Files are real.
func inMemory(t *testing.T, test func(t *testing.T)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		m := &memoryMachine{hosts: map[*process]*memory.Host{}}
		m.own = m.newHost()
		memoryMachines.Store(t, m)
		t.Cleanup(func() {
			time.Sleep(libraryLinger)
			memoryMachines.Delete(t)
		})
		test(t)
	})
}

// inRealTime is for a table of which only some cases run in memory.
func inRealTime(t *testing.T, test func(t *testing.T)) { test(t) }

// memoryMachines has the *memoryMachine of each test that is in memory.
var memoryMachines sync.Map

// A memoryMachine is one server. Each command on it is a host of its own, so that it can be killed alone.
type memoryMachine struct {
	network memory.Network
	// own has the sockets of the test itself.
	own *memory.Host

	mu        sync.Mutex
	portsUsed int
	killed    []string // command lines
	hosts     map[*process]*memory.Host
}

// machineOf returns nil for a test in real time.
func machineOf(tb testing.TB) *memoryMachine {
	found, _ := memoryMachines.Load(tb)
	m, _ := found.(*memoryMachine)
	return m
}

// contextOf is the test's context, in which an api.Client finds the test's network.
func contextOf(tb testing.TB) context.Context {
	if m := machineOf(tb); m != nil {
		return sockets.WithHost(tb.Context(), m.own)
	}
	return tb.Context()
}

// cut breaks or mends the link between two racks.
func (m *memoryMachine) cut(a, b *testRack, isCut bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.network.Cut(m.hosts[a.process], m.hosts[b.process], isCut)
}

// newHost has the loopback addresses that tests use.
func (m *memoryMachine) newHost() *memory.Host {
	var addresses []netip.Addr
	for last := range byte(9) {
		addresses = append(addresses, netip.AddrFrom4([4]byte{127, 0, 0, last + 1}))
	}
	return m.network.Host(addresses...)
}

// memoryPorts serve every test in memory. They are reserved on the real network too, so that a socket that is opened
// there by mistake reaches no other program.
var memoryPorts struct {
	sync.Mutex
	reserved []int
}

func (m *memoryMachine) freePort(tb testing.TB) int {
	tb.Helper()
	m.mu.Lock()
	next := m.portsUsed
	m.portsUsed++
	m.mu.Unlock()
	memoryPorts.Lock()
	defer memoryPorts.Unlock()
	for len(memoryPorts.reserved) <= next {
		memoryPorts.reserved = append(memoryPorts.reserved, reservePort(tb))
	}
	return memoryPorts.reserved[next]
}

// memorySystem stands in for the process of one command.
type memorySystem struct {
	input  io.Reader
	reload chan os.Signal
}

func (s memorySystem) stdin() io.Reader                    { return s.input }
func (s memorySystem) hangups() (<-chan os.Signal, func()) { return s.reload, func() {} }
func (memorySystem) ignoreBrokenPipes()                    {}
func (memorySystem) freeMemory()                           {}

// start runs a command as main would. A command that is killed falls silent at once, and then ends in good order.
// That saves what a crash would lose, so a test that starts it again needs a real process.
func (m *memoryMachine) start(p *process, l launch, args []string) {
	p.tb.Helper()
	line := strings.Join(args, " ")
	m.mu.Lock()
	wasKilled := slices.Contains(m.killed, line)
	m.mu.Unlock()
	if wasKilled || l.program != "" || l.network != nil || l.env != nil {
		p.tb.Fatalf("roipd %s needs a real process", line)
	}
	host, standIn := m.newHost(), memorySystem{input: l.stdin, reload: make(chan os.Signal, 1)}
	m.mu.Lock()
	m.hosts[p] = host
	m.mu.Unlock()
	if l.stdin == nil {
		standIn.input = strings.NewReader("")
	}
	ctx, stop := context.WithCancel(context.WithValue(sockets.WithHost(context.Background(), host), systemKey{}, standIn))
	p.command = &exec.Cmd{Args: append([]string{"roipd"}, args...)}
	p.deliver = func(signal os.Signal) error {
		switch signal {
		case syscall.SIGHUP:
			standIn.reload <- signal
		case syscall.SIGTERM, os.Interrupt:
			stop()
		case os.Kill:
			m.mu.Lock()
			defer m.mu.Unlock()
			m.killed = append(m.killed, line)
			host.PowerOff()
			stop()
		default:
			return fmt.Errorf("the signal %q needs a real process", signal)
		}
		return nil
	}
	go func() {
		defer close(p.exited)
		defer stop()
		parsing.Lock()
		app, parsed := newApp(), sync.OnceFunc(parsing.Unlock)
		defer parsed()
		beforeEachAction(app.Commands, parsed)
		p.exitStatus = run(ctx, app, p.command.Args, &p.stdout, &p.stderr)
	}()
}

// parsing is held while a command line is parsed, since package cli then writes to its global help flag and command.
var parsing sync.Mutex

func beforeEachAction(commands []*cli.Command, do func()) {
	for _, command := range commands {
		beforeEachAction(command.Subcommands, do)
		if action := command.Action; action != nil {
			command.Action = func(c *cli.Context) error {
				do()
				return action(c)
			}
		}
	}
}
