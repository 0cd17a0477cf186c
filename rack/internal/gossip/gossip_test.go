package gossip

import (
	"bytes"
	"log/slog"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge/link"
)

type member struct {
	*Gossip
	name             string
	address          netip.AddrPort
	states, messages chan []byte
	refusals         chan link.Reason
}

func offer[T any](to chan T, value T) {
	select {
	case to <- value:
	default:
	}
}

func next[T any](t *testing.T, from chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(30 * time.Second):
		t.Fatal("nothing came")
	}
	return value
}

func (m *member) State() []byte          { return []byte(m.name) }
func (m *member) Merge(state []byte)     { offer(m.states, bytes.Clone(state)) }
func (m *member) Message(message []byte) { offer(m.messages, message) }

func newMember(t *testing.T, name, key string) *member {
	m := &member{name: name, states: make(chan []byte, 1), messages: make(chan []byte, 1), refusals: make(chan link.Reason, 1)}
	log := slog.New(slog.DiscardHandler)
	for range 20 { // the TCP port with the UDP port's number may be taken
		port, err := link.Listen(netip.MustParseAddrPort("127.0.0.1:0"), link.NewMonitor(log))
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(port.Close)
		m.address = port.Addr()
		if m.Gossip, err = Open(Options{
			Self: name, Address: m.address, Key: []byte(key), Port: port, Log: log, Handler: m,
			Refuse: func(reason link.Reason, _ netip.AddrPort, _ string, _ time.Time) { offer(m.refusals, reason) },
		}); err == nil {
			t.Cleanup(m.Close)
			port.Serve(2048, m.Receive)
			return m
		}
	}
	t.Fatal("no free port")
	return nil
}

func TestRacksMeetAndSendALargeMessage(t *testing.T) {
	a, b := newMember(t, "a", "key"), newMember(t, "b", "key")
	a.SetPeers(map[string]netip.AddrPort{"b": b.address})
	if string(next(t, a.states)) != "b" || string(next(t, b.states)) != "a" {
		t.Error("they did not exchange their states")
	}
	message := bytes.Repeat([]byte("talk group\n"), 50000)
	for try := 0; a.Send("b", message) != nil && try < 10; try++ {
		t.Log("the machine is too busy; sending again, as a rack would")
	}
	if !bytes.Equal(next(t, b.messages), message) || a.Send("c", message) == nil {
		t.Error("the message went astray")
	}
}

func TestAWrongKeyAndJunkAreRefused(t *testing.T) {
	a, b := newMember(t, "a", "key"), newMember(t, "b", "another key")
	junk, err := net.Dial("udp", b.address.String())
	if err == nil {
		_, err = junk.Write([]byte("junk"))
		_ = junk.Close()
	}
	if err != nil || next(t, b.refusals) != link.Unauthenticated {
		t.Errorf("junk: %v", err)
	}
	a.SetPeers(map[string]netip.AddrPort{"b": b.address})
	if next(t, b.refusals) != link.Unauthenticated || len(b.Members()) != 1 || len(b.states) != 0 {
		t.Errorf("members: %v", b.Members())
	}
}

func TestAStrangersIdleConnectionsKeepNoRackOut(t *testing.T) {
	a, b := newMember(t, "a", "key"), newMember(t, "b", "key")
	b.SetPeers(map[string]netip.AddrPort{"a": a.address})
	a.SetPeers(map[string]netip.AddrPort{"b": b.address})
	stranger := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IP{127, 0, 0, 9}}}
	for range 20 * maxStreams {
		conn, err := stranger.Dial("tcp", b.address.String())
		if err != nil {
			t.Skip("this system has no second loopback address:", err)
		}
		defer conn.Close() //nolint:errcheck // nothing was said on it
	}
	if next(t, b.refusals) != link.Limit {
		t.Error("the stranger was not refused")
	}
	for try := 0; a.Send("b", []byte("hello")) != nil && try < 10; try++ {
		t.Log("the machine is too busy; sending again, as a rack would")
	}
	next(t, b.messages)
}
