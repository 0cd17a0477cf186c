package modules

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/supervise"
)

// maxConnections bounds those that are open at once on one TCP port of a module.
const maxConnections = 64

// A listener is a module's TCP port, with its connections.
type listener struct {
	net.Listener
	monitor *link.Monitor
	// env is told of the hosts that are turned away.
	env         lmr.Env
	closed      context.Context
	markClosed  context.CancelFunc
	connections atomic.Int32
	running     sync.WaitGroup
}

func listenTCP(network link.Network, address netip.AddrPort, monitor *link.Monitor) (*listener, error) {
	socket, err := network.ListenTCP(address)
	if err != nil {
		return nil, err
	}
	l := &listener{Listener: socket, monitor: monitor}
	l.closed, l.markClosed = context.WithCancel(context.Background())
	return l, nil
}

// serve gives each connection that is allowed to handle, in a goroutine of its own.
func (l *listener) serve(life *supervise.Life, allow *atomic.Pointer[link.Allow], handle func(net.Conn)) {
	l.running.Go(func() {
		for {
			conn, err := l.Accept()
			if err != nil {
				life.Fail(err.Error()) // which changes nothing once the module has stopped
				return
			}
			if !l.admit(conn, *allow.Load()) {
				_ = conn.Close() // nothing was written
				continue
			}
			l.running.Go(func() {
				hangUp := func() { _ = conn.Close() } // the module has seen any failure to write
				defer hangUp()
				defer l.connections.Add(-1)
				defer context.AfterFunc(l.closed, hangUp)()
				life.Run(func() { handle(conn) })
			})
		}
	})
}

// admit counts the connection as open, or as dropped.
func (l *listener) admit(conn net.Conn, allow link.Allow) bool {
	from, _ := netip.ParseAddrPort(conn.RemoteAddr().String()) // the zero address is not allowed
	switch {
	case !allow.Admits(from.Addr().Unmap()):
		l.monitor.Drop(link.NotAllowed, from, "the host is not in the allow list", time.Now())
		l.env.Refuse(lmr.Refusal{Kind: lmr.NotAllowed, From: from}, time.Now())
	case l.connections.Load() >= maxConnections:
		l.monitor.Drop(link.Limit, from, "too many connections are open", time.Now())
		l.env.Refuse(lmr.Refusal{Kind: lmr.Full, From: from}, time.Now())
	default:
		l.connections.Add(1)
		return true
	}
	return false
}

// close returns when every connection's handler has.
func (l *listener) close() {
	l.markClosed()
	_ = l.Close() // it holds no data
	l.running.Wait()
}
