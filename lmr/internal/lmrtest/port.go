package lmrtest

import (
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
)

// Sent is a datagram that a module sent.
type Sent struct {
	Data []byte
	To   netip.AddrPort
	Time time.Time
}

// A Port is a link.Sender that keeps what it is given.
type Port struct {
	mu   sync.Mutex
	sent []Sent
}

// NewEnv returns what a module needs, with a port that records and a log that is thrown away.
func NewEnv() (lmr.Env, *Port) {
	port := &Port{}
	return EnvWith(port), port
}

// EnvWith is NewEnv with a port of the caller's.
func EnvWith(port link.Sender) lmr.Env {
	return lmr.Env{Port: port, Monitor: link.NewMonitor(slog.New(slog.DiscardHandler))}
}

func (p *Port) Send(datagram []byte, to netip.AddrPort) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sent = append(p.sent, Sent{slices.Clone(datagram), to, time.Now()})
}

// Take returns what was sent since the last Take.
func (p *Port) Take() []Sent {
	p.mu.Lock()
	defer p.mu.Unlock()
	sent := p.sent
	p.sent = nil
	return sent
}

// To picks the datagrams for one address.
func To(sent []Sent, to netip.AddrPort) []Sent {
	return slices.DeleteFunc(slices.Clone(sent), func(s Sent) bool { return s.To != to })
}

// SenderFunc makes a link.Sender of a function.
type SenderFunc func(datagram []byte, to netip.AddrPort)

func (f SenderFunc) Send(datagram []byte, to netip.AddrPort) { f(datagram, to) }

// Drops returns the monitor's counts that are not zero.
func Drops(monitor *link.Monitor) map[link.Reason]uint64 {
	drops := map[link.Reason]uint64{}
	for reason, count := range monitor.Drops {
		if count > 0 {
			drops[reason] = count
		}
	}
	return drops
}
