package link

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	lookupTimeout = 5 * time.Second
	// A name is looked up again this often even on a link that has no way to notice a move.
	lookupInterval = time.Minute
	lookupRetry    = 5 * time.Second
	// maxAddresses of one name are used.
	maxAddresses = 32
)

// Lookup finds the addresses of a host.
type Lookup func(ctx context.Context, host string) ([]netip.Addr, error)

// SystemLookup returns a Lookup for the addresses that a port bound to local can reach.
func SystemLookup(local netip.Addr) Lookup {
	network := "ip6"
	if local.Is4() {
		network = "ip4"
	} else if local.IsUnspecified() {
		network = "ip"
	}
	return func(ctx context.Context, host string) ([]netip.Addr, error) {
		return net.DefaultResolver.LookupNetIP(ctx, network, host)
	}
}

// A Remote is the far end of a link. If it is given by name, the name is looked up in the background, so that
// a stalled resolver never holds up voice, and the last good address stays in use while lookups fail.
type Remote struct {
	fixed   netip.AddrPort
	addr    atomic.Pointer[netip.AddrPort]   // nil until a name has been found
	all     atomic.Pointer[[]netip.AddrPort] // the name's addresses
	moving  sync.Mutex                       // for changing those two
	name    string
	refresh chan struct{}
	cancel  context.CancelFunc
	done    sync.WaitGroup
}

// FixedRemote returns a remote that never moves and need not be closed.
func FixedRemote(addr netip.AddrPort) *Remote {
	addr = unmapped(addr)
	return &Remote{fixed: addr, name: addr.String(), cancel: func() {}}
}

// NewRemote returns the remote at host:port.
func NewRemote(hostPort string, lookup Lookup, log *slog.Logger) (*Remote, error) {
	if addr, err := netip.ParseAddrPort(hostPort); err == nil {
		return FixedRemote(addr), nil
	}
	host, portText, err := net.SplitHostPort(hostPort)
	if err != nil {
		return nil, err
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return nil, fmt.Errorf("address %s: the port must be a number up to 65535", hostPort)
	}
	ctx, cancel := context.WithCancel(context.Background())
	r := &Remote{name: hostPort, refresh: make(chan struct{}, 1), cancel: cancel}
	r.done.Go(func() { r.follow(ctx, host, uint16(port), lookup, log) })
	return r, nil
}

func (r *Remote) follow(ctx context.Context, host string, port uint16, lookup Lookup, log *slog.Logger) {
	failing := false
	for {
		attempt, cancel := context.WithTimeout(ctx, lookupTimeout)
		found, err := lookup(attempt, host)
		cancel()
		wait := lookupInterval
		if err != nil || len(found) == 0 {
			if !failing && ctx.Err() == nil {
				log.Warn("name lookup failed; trying again", "host", host, "error", err)
			}
			failing, wait = true, lookupRetry
		} else {
			failing = false
			r.choose(found, port)
		}
		select {
		case <-ctx.Done():
			return
		case <-r.refresh:
		case <-time.After(wait):
		}
	}
}

// choose stays with the present address while the name still has it, so that round-robin DNS breaks no login.
func (r *Remote) choose(found []netip.Addr, port uint16) {
	var all []netip.AddrPort
	for _, addr := range found[:min(len(found), maxAddresses)] {
		all = append(all, netip.AddrPortFrom(addr.Unmap(), port))
	}
	first := all[0]
	slices.SortFunc(all, netip.AddrPort.Compare) // so that TryNext comes to each, however the resolver shuffles them
	all = slices.Compact(all)
	r.moving.Lock()
	defer r.moving.Unlock()
	r.all.Store(&all)
	if !slices.Contains(all, r.Addr()) {
		r.addr.Store(&first)
	}
}

func (r *Remote) addresses() []netip.AddrPort {
	if all := r.all.Load(); all != nil {
		return *all
	}
	return nil
}

// Has reports whether addr is the present address, or another of the name's.
func (r *Remote) Has(addr netip.AddrPort) bool {
	return addr == r.Addr() || slices.Contains(r.addresses(), addr)
}

// hasHost is Has for any port, and for a host without its zone.
func (r *Remote) hasHost(host netip.Addr) bool {
	isHost := func(addr netip.AddrPort) bool { return addr.Addr().WithZone("") == host }
	return isHost(r.Addr()) || slices.ContainsFunc(r.addresses(), isHost)
}

// TryNext moves on to the name's next address, if it has several. It is for when the present one does not answer.
func (r *Remote) TryNext() {
	r.moving.Lock()
	defer r.moving.Unlock()
	if all := r.addresses(); len(all) > 1 {
		r.addr.Store(&all[(slices.Index(all, r.Addr())+1)%len(all)])
	}
}

// Prefer moves to addr, if that is one of the name's addresses.
func (r *Remote) Prefer(addr netip.AddrPort) {
	r.moving.Lock()
	defer r.moving.Unlock()
	all := r.addresses()
	if i := slices.Index(all, addr); i >= 0 {
		r.addr.Store(&all[i])
	}
}

// Addr is the present address. It is not valid until the first lookup has succeeded.
func (r *Remote) Addr() netip.AddrPort {
	if found := r.addr.Load(); found != nil {
		return *found
	}
	return r.fixed
}

// Refresh asks for a new lookup, and does not wait for it.
func (r *Remote) Refresh() {
	select {
	case r.refresh <- struct{}{}:
	default:
	}
}

// String is the remote as it was configured.
func (r *Remote) String() string { return r.name }

// Close stops the lookups.
func (r *Remote) Close() {
	r.cancel()
	r.done.Wait()
}

func unmapped(addr netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())
}

// Reaching widens the address of a local port with the number zero, if it could not reach the remotes (host:port).
func Reaching(local netip.AddrPort, remotes ...string) netip.AddrPort {
	if local.Port() != 0 {
		return local
	}
	host := local.Addr()
	for _, remote := range remotes {
		to, err := netip.ParseAddrPort(remote)
		isFar := err != nil && !strings.HasPrefix(remote, "localhost:") ||
			err == nil && !to.Addr().IsLoopback() && !to.Addr().IsMulticast()
		switch {
		case err == nil && to.Addr().Is4() != host.Is4(), isFar && host == netip.IPv6Loopback():
			return netip.AddrPortFrom(netip.IPv6Unspecified(), 0)
		case isFar && host.IsLoopback():
			host = netip.IPv4Unspecified()
		}
	}
	return netip.AddrPortFrom(host, 0)
}
