package httpport

import (
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// A connection is a stranger's until a request on it has shown a login. Logins never have all the connections, so there
// is always a stranger to close for a new one, and so always room for a health check.
const (
	maxConnections      = 1024
	maxStrangersPerHost = 128
	maxLoggedIn         = maxConnections - maxStrangersPerHost
	maxLoggedInPerHost  = 512
	warningSpacing      = 10 * time.Second
)

type client struct {
	net.Conn
	all      *clients
	settings Settings

	// clients.mu guards these. host is nil once the connection is closed.
	host               *host
	isLoggedIn, isBusy bool
}

type clientKey struct{}

func clientOf(r *http.Request) *client {
	c, _ := r.Context().Value(clientKey{}).(*client)
	return c
}

func (c *client) Close() error {
	c.all.mu.Lock()
	c.all.remove(c)
	c.all.mu.Unlock()
	return c.Conn.Close()
}

// CloseWrite lets package http finish an answer whose request it has not read to the end.
func (c *client) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return nil
}

// A host is an IPv4 address or an IPv6 /64. Its lists have the connection that was used least lately first.
type host struct {
	network             netip.Prefix
	strangers, loggedIn []*client
}

func networkOf(address string) netip.Prefix {
	from, _ := netip.ParseAddrPort(address) // a connection with no address counts as one host
	ip, bits := from.Addr().Unmap().WithZone(""), 32
	if ip.Is6() {
		bits = 64
	}
	network, _ := ip.Prefix(bits) // the length fits
	return network
}

func (c *client) list() *[]*client {
	if c.isLoggedIn {
		return &c.host.loggedIn
	}
	return &c.host.strangers
}

type clients struct {
	log *slog.Logger

	mu     sync.Mutex
	hosts  map[netip.Prefix]*host
	stats  Stats
	warned time.Time
}

// Stats are a server's figures.
type Stats struct {
	Strangers, LoggedIn int
	// Closed counts the connections that were closed to make room, and Refused the logins that found none.
	Closed, Refused uint64
}

// Stats returns the figures as they are now.
func (s *Server) Stats() Stats {
	s.clients.mu.Lock()
	defer s.clients.mu.Unlock()
	return s.clients.stats
}

func (cs *clients) add(conn net.Conn, settings Settings) *client {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	network := networkOf(conn.RemoteAddr().String())
	if h := cs.hosts[network]; h != nil && len(h.strangers) >= maxStrangersPerHost {
		cs.evictStranger(h)
	} else if cs.stats.Strangers+cs.stats.LoggedIn >= maxConnections {
		cs.evictStranger(cs.withMostStrangers())
	}
	c := &client{Conn: conn, all: cs, settings: settings}
	cs.insert(c, network)
	return c
}

func (cs *clients) withMostStrangers() (most *host) {
	for _, h := range cs.hosts {
		if most == nil || len(h.strangers) > len(most.strangers) {
			most = h
		}
	}
	return most
}

func isIdle(c *client) bool { return !c.isBusy }

// evictStranger closes an idle one if there is any.
func (cs *clients) evictStranger(h *host) {
	cs.evict(h.strangers[max(slices.IndexFunc(h.strangers, isIdle), 0)])
}

func (cs *clients) evict(c *client) {
	cs.stats.Closed++
	cs.warnLocked("a host has too many connections to the HTTP port; its oldest are closed", "host", c.host.network.String())
	cs.close(c)
}

func (cs *clients) close(c *client) {
	cs.remove(c)
	_ = c.Conn.Close() // its own goroutine may have been first
}

func (cs *clients) insert(c *client, network netip.Prefix) {
	if cs.hosts[network] == nil {
		cs.hosts[network] = &host{network: network}
	}
	c.host = cs.hosts[network]
	*c.list() = append(*c.list(), c)
	*cs.counter(c)++
}

func (cs *clients) remove(c *client) {
	h := c.host
	if h == nil {
		return
	}
	*c.list() = slices.DeleteFunc(*c.list(), func(other *client) bool { return other == c })
	*cs.counter(c)--
	if len(h.strangers)+len(h.loggedIn) == 0 {
		delete(cs.hosts, h.network)
	}
	c.host = nil
}

func (cs *clients) counter(c *client) *int {
	if c.isLoggedIn {
		return &cs.stats.LoggedIn
	}
	return &cs.stats.Strangers
}

// relist puts a connection at the end of the list that it belongs in.
func (cs *clients) relist(c *client, isLoggedIn bool) {
	if h := c.host; h != nil {
		cs.remove(c)
		c.isLoggedIn = isLoggedIn
		cs.insert(c, h.network)
	}
}

func (cs *clients) setBusy(c *client, isBusy bool) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	c.isBusy = isBusy
	cs.relist(c, c.isLoggedIn)
}

// LoggedIn says that a request has shown a login, which keeps its connection from being closed for a stranger's sake.
// After an error the request must be refused.
func LoggedIn(r *http.Request) error {
	c := clientOf(r)
	if c == nil {
		return nil
	}
	cs := c.all
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if c.isLoggedIn || c.host == nil {
		return nil
	}
	var err error
	switch {
	case len(c.host.loggedIn) >= maxLoggedInPerHost && !cs.evictIdleLogin(c.host):
		err = fmt.Errorf("this host has %d logged-in connections in use already", maxLoggedInPerHost)
	case cs.stats.LoggedIn >= maxLoggedIn && !cs.evictAnyIdleLogin():
		err = fmt.Errorf("the rack has %d logged-in connections in use already", maxLoggedIn)
	default:
		cs.relist(c, true)
		return nil
	}
	cs.stats.Refused++
	cs.warnLocked("a request to the HTTP port is refused", "host", c.host.network.String(), "error", err)
	return err
}

func (cs *clients) evictIdleLogin(h *host) bool {
	i := slices.IndexFunc(h.loggedIn, isIdle)
	if i >= 0 {
		cs.evict(h.loggedIn[i])
	}
	return i >= 0
}

func (cs *clients) evictAnyIdleLogin() bool {
	for _, h := range cs.hosts {
		if cs.evictIdleLogin(h) {
			return true
		}
	}
	return false
}

func (cs *clients) list() (all []*client) {
	for _, h := range cs.hosts {
		all = append(append(all, h.strangers...), h.loggedIn...)
	}
	return all
}

// retire closes the connections that were made under other settings: the idle ones now, and the rest after grace.
func (cs *clients) retire(current Settings) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	for _, c := range cs.list() {
		switch {
		case c.settings.isLike(current):
		case c.isBusy:
			time.AfterFunc(grace, func() { _ = c.Close() }) // it may be closed by then
		default:
			cs.close(c)
		}
	}
}

func (cs *clients) closeAll() {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	for _, c := range cs.list() {
		cs.close(c)
	}
}

func (cs *clients) warn(message string, fields ...any) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	cs.warnLocked(message, fields...)
}

func (cs *clients) warnLocked(message string, fields ...any) {
	if now := time.Now(); now.Sub(cs.warned) >= warningSpacing {
		cs.warned = now
		cs.log.Warn(message, fields...)
	}
}
