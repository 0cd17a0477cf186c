package link

import (
	"context"
	"net"
	"net/netip"

	"github.com/roipd/roipd/internal/sockets"
)

// A Network opens sockets. The zero Network is the system's.
type Network struct {
	// Host, if set, stands in for the system. It is for roipd's own tests, and has neither multicast nor DSCP.
	Host sockets.Host
}

// Listen is the function of that name, on this network.
func (n Network) Listen(local netip.AddrPort, monitor *Monitor) (*Port, error) {
	if n.Host == nil {
		return Listen(local, monitor)
	}
	return n.listenOnHost(local, false, monitor)
}

// ListenFloating is the function of that name, on this network.
func (n Network) ListenFloating(local netip.AddrPort, monitor *Monitor) (*Port, error) {
	if n.Host == nil {
		return ListenFloating(local, monitor)
	}
	return n.listenOnHost(local, true, monitor)
}

func (n Network) listenOnHost(local netip.AddrPort, floats bool, monitor *Monitor) (*Port, error) {
	socket, err := n.Host.ListenUDP(local, floats)
	if err != nil {
		return nil, err
	}
	return &Port{socket: socket, monitor: monitor}, nil
}

// ListenTCP opens a listener.
func (n Network) ListenTCP(local netip.AddrPort) (net.Listener, error) {
	if n.Host == nil {
		return net.Listen("tcp", local.String())
	}
	return n.Host.ListenTCP(local)
}

// DialTCP connects from the address local, by which the far end may know us, unless that is unset or unspecified.
func (n Network) DialTCP(ctx context.Context, local netip.Addr, to netip.AddrPort) (net.Conn, error) {
	if n.Host != nil {
		return n.Host.DialTCP(ctx, local, to)
	}
	var dialer net.Dialer
	if local.IsValid() && !local.IsUnspecified() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, 0))
	}
	return dialer.DialContext(ctx, "tcp", to.String())
}

// Addresses lists those that the host has now.
func (n Network) Addresses() (addresses []netip.Addr) {
	if n.Host != nil {
		return n.Host.Addresses()
	}
	assigned, _ := net.InterfaceAddrs() // none, then
	for _, address := range assigned {
		if network, err := netip.ParsePrefix(address.String()); err == nil {
			addresses = append(addresses, network.Addr())
		}
	}
	return addresses
}
