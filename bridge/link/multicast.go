package link

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// Multicast says how a port reaches multicast groups.
type Multicast struct {
	// Local picks the interface. If it is unspecified, the routing table does.
	Local netip.Addr
	// TTL is how many routers what is sent may cross, plus one.
	TTL int
}

// SendMulticast prepares the port to send to multicast groups.
func (p *Port) SendMulticast(m Multicast) error {
	if p.conn == nil {
		return errors.ErrUnsupported
	}
	device, err := interfaceOf(m.Local)
	if err != nil {
		return err
	}
	if p.Addr().Addr().Is4() || m.Local.Is4() {
		conn := ipv4.NewPacketConn(p.conn)
		if device != nil {
			err = conn.SetMulticastInterface(device)
		}
		return errors.Join(err, conn.SetMulticastTTL(m.TTL), conn.SetMulticastLoopback(true))
	}
	conn := ipv6.NewPacketConn(p.conn)
	if device != nil {
		err = conn.SetMulticastInterface(device)
	}
	return errors.Join(err, conn.SetMulticastHopLimit(m.TTL), conn.SetMulticastLoopback(true))
}

// ListenGroup opens a port that receives what is sent to one multicast group, and nothing else. Other programs
// on the host may listen to the same group.
func ListenGroup(group netip.AddrPort, m Multicast, monitor *Monitor) (*Port, error) {
	device, err := interfaceOf(m.Local)
	if err != nil {
		return nil, err
	}
	conn, err := bindGroup(group, device)
	if err != nil {
		return nil, fmt.Errorf("listen to multicast group %s: %w", group, err)
	}
	address := &net.UDPAddr{IP: group.Addr().AsSlice()}
	if group.Addr().Is4() {
		err = ipv4.NewPacketConn(conn).JoinGroup(device, address)
	} else {
		err = ipv6.NewPacketConn(conn).JoinGroup(device, address)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("join multicast group %s: %w", group.Addr(), err), conn.Close())
	}
	return newPort(conn, monitor)
}

// Neighbours returns the networks that the multicast interface is directly attached to.
func (m Multicast) Neighbours() ([]netip.Prefix, error) {
	device, err := interfaceOf(m.Local)
	if device == nil {
		return nil, err
	}
	addresses, err := device.Addrs()
	var networks []netip.Prefix
	for _, address := range addresses {
		if network, err := netip.ParsePrefix(address.String()); err == nil {
			networks = append(networks, network.Masked())
		}
	}
	return networks, err
}

// interfaceOf returns the interface that has the address, or nil for the unspecified address.
func interfaceOf(local netip.Addr) (*net.Interface, error) {
	if !local.IsValid() || local.IsUnspecified() {
		return nil, nil
	}
	devices, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	for _, device := range devices {
		if local.IsLoopback() && device.Flags&net.FlagLoopback != 0 {
			return &device, nil
		}
		addresses, err := device.Addrs()
		if err != nil {
			return nil, err
		}
		for _, address := range addresses {
			if network, ok := address.(*net.IPNet); ok && network.IP.Equal(local.AsSlice()) {
				return &device, nil
			}
		}
	}
	return nil, fmt.Errorf("no network interface has the address %s", local)
}
