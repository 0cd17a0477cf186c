package homebrew

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/sockets"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

// RepeaterOptions describes a simulated repeater.
type RepeaterOptions struct {
	Login
	// Heard, if set, is given the voice that the master sends, from one goroutine.
	Heard lmr.Tap
}

// A Repeater is a simulated repeater on a socket of its own, for trying a master out. It keeps its login alive,
// and is safe for concurrent use.
type Repeater struct {
	port   *link.Port
	client client
	// settled is closed when the first login has succeeded or failed.
	settled chan struct{}

	mu  sync.Mutex
	err error // why it is not logged in
}

// DialRepeater logs in to a master. It gives up when ctx does, at the first refusal (ErrRefused), and after 6 s
// without an answer (ErrNoAnswer).
func DialRepeater(ctx context.Context, master netip.AddrPort, options RepeaterOptions) (*Repeater, error) {
	remote, monitor := link.FixedRemote(master), link.NewMonitor(slog.New(slog.DiscardHandler))
	port, err := link.Network{Host: sockets.HostOf(ctx)}.Listen(netip.AddrPortFrom(localAddrFor(remote.Addr().Addr()), 0), monitor)
	if err != nil {
		return nil, fmt.Errorf("open a port for the repeater: %w", err)
	}
	r := &Repeater{port: port, settled: make(chan struct{})}
	markSettled := sync.OnceFunc(func() { close(r.settled) })
	settle := func(err error) {
		r.setErr(err)
		markSettled()
	}
	r.client = client{
		env: lmr.Env{Port: port, Monitor: monitor}, account: options.Login, master: remote,
		loggedIn: func(netip.AddrPort) { settle(nil) },
		failed:   func(err error, _ bool) { settle(err) },
	}
	r.client.start(newMasterRoster(r.client.env), time.Now())
	port.Serve(maxDatagram, func(datagram []byte, from netip.AddrPort, now time.Time) {
		if isVoice, _ := r.client.receive(datagram, from, now); isVoice && options.Heard != nil {
			options.Heard.Receive(datagram, now)
		}
	})
	select {
	case <-r.settled:
		err = r.loginErr()
	case <-ctx.Done():
		err = fmt.Errorf("%w: %w", ErrNoAnswer, context.Cause(ctx))
	}
	if err != nil {
		r.Close()
		return nil, fmt.Errorf("log in to %s as repeater %d: %w", master, options.ID, err)
	}
	return r, nil
}

// localAddrFor keeps the port off the network when the master is on this machine.
func localAddrFor(master netip.Addr) netip.Addr {
	switch {
	case master.IsLoopback() && master.Is4():
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	case master.IsLoopback():
		return master
	case master.Is4():
		return netip.IPv4Unspecified()
	}
	return netip.IPv6Unspecified()
}

func (r *Repeater) setErr(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.err = err
}

func (r *Repeater) loginErr() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.err
}

// IsDMRD reports whether a datagram is one that Send takes.
func IsDMRD(datagram []byte) bool {
	var p dmrstream.Packet
	return p.Parse(datagram) == nil
}

// Send sends a DMRD datagram under the repeater's own ID. It fails while the login is lost.
func (r *Repeater) Send(datagram []byte) error {
	var p dmrstream.Packet
	if fault := p.Parse(datagram); fault != nil {
		return fmt.Errorf("send %d bytes as voice: %s", len(datagram), fault.Detail)
	}
	if err := r.loginErr(); err != nil {
		return fmt.Errorf("repeater %d is not logged in: %w", r.client.id(), err)
	}
	var out [dmrstream.Size]byte
	p.Station = r.client.id()
	p.Put(&out)
	r.port.Send(out[:], r.client.master.Addr())
	return nil
}

// Close logs out, and returns when Heard has been called for the last time. It may be called twice.
func (r *Repeater) Close() {
	r.client.stop(func() { r.setErr(net.ErrClosed) })
	r.port.Close()
}
