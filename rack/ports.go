package rack

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
)

// checkPorts tries the ports that a plan adds, so that a reload which cannot work changes nothing.
func (r *Rack) checkPorts(next *plan) error {
	held := r.heldPorts()
	try := func(user string, address netip.AddrPort) error {
		if address.Port() == 0 || address.Addr().IsMulticast() {
			return nil
		}
		for _, host := range held[address.Port()] {
			if host == address.Addr() || host.IsUnspecified() || address.Addr().IsUnspecified() {
				return nil
			}
		}
		conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(address))
		if err != nil {
			return fmt.Errorf("%s: %w", user, explainBind(err))
		}
		return conn.Close()
	}
	var failures []error
	for name, m := range next.modules {
		if !m.floats {
			failures = append(failures, try("module "+string(name), m.local))
		}
	}
	if next.link != (linkPlan{}) {
		return errors.Join(append(failures, try("cluster", next.link.address))...) // its rtp entries wait for their ports
	}
	for id, g := range next.groups {
		for _, s := range g.streams {
			user := fmt.Sprintf("talk group %d", id)
			failures = append(failures, try(user, s.options.Listen), try(user, s.options.Repair.Listen))
		}
	}
	return errors.Join(failures...)
}

func (r *Rack) heldPorts() map[uint16][]netip.Addr {
	r.mu.Lock()
	defer r.mu.Unlock()
	held := map[uint16][]netip.Addr{}
	hold := func(address netip.AddrPort) { held[address.Port()] = append(held[address.Port()], address.Addr()) }
	if l := r.link.Load(); l != nil {
		hold(l.address)
	}
	for _, m := range r.modules {
		hold(m.plan.local) // or is trying to
	}
	for _, g := range r.groups {
		for _, s := range g.streams {
			for _, address := range s.endpoint.Addrs() {
				hold(address)
			}
		}
	}
	return held
}

// explainBind adds the cure to the usual failures to open a port.
func explainBind(err error) error {
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("%w; stop the program that has the port, or choose another", err)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return fmt.Errorf("%w; give the rack an address that this server has", err)
	case errors.Is(err, syscall.EACCES):
		return fmt.Errorf("%w; choose a port above 1023", err)
	case errors.Is(err, syscall.EMFILE):
		return fmt.Errorf("%w; raise the limit on open files, since an rtp entry takes two or three", err)
	default:
		return err
	}
}
