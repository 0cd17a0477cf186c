package rack

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"syscall"

	"github.com/roipd/roipd/configs"
)

// A portUse is a port that a part of the rack has, or wants.
type portUse struct {
	user    string
	network string
	address netip.AddrPort
}

func (p portUse) overlaps(other portUse) bool {
	a, b := p.address.Addr(), other.address.Addr()
	return p.network == other.network && p.address.Port() == other.address.Port() && (a == b || a.IsUnspecified() || b.IsUnspecified())
}

func (p portUse) try() (err error) {
	var socket io.Closer
	if p.network == "tcp" {
		socket, err = net.Listen("tcp", p.address.String())
	} else {
		socket, err = net.ListenPacket("udp", p.address.String())
	}
	if err != nil {
		return fmt.Errorf("%s: %w", p.user, explainBind(err))
	}
	return socket.Close()
}

// modulePorts leaves out floating addresses, which the server need not have.
func (p *plan) modulePorts() (ports []portUse) {
	for name, m := range p.modules {
		if !m.floats {
			ports = append(ports, portUse{"module " + string(name), "udp", m.local})
		}
	}
	return ports
}

// servicePorts are those without which a rack does not start.
func (p *plan) servicePorts() (ports []portUse) {
	add := func(user string, port configs.Port, networks ...string) {
		for _, network := range networks {
			if port.IsSet() {
				ports = append(ports, portUse{user, network, port.On(p.config)})
			}
		}
	}
	add("http", p.config.HTTP, "tcp")
	add("sip", p.config.SIP.Listen, "udp", "tcp")
	add("sip", p.config.SIP.ListenTLS, "tcp")
	add("units", p.config.UnitPort, "udp")
	if p.link != (linkPlan{}) {
		add("cluster", p.config.Cluster, "udp", "tcp")
		return ports // in a cluster, rtp entries wait for their ports
	}
	for _, g := range p.order {
		for _, s := range g.streams {
			user := fmt.Sprintf("talk group %d", s.options.TalkGroup)
			ports = append(ports, portUse{user, "udp", s.options.Listen}, portUse{user, "udp", s.options.Repair.Listen})
		}
	}
	return ports
}

type portTable map[uint16][]portUse

func (t portTable) add(p portUse) { t[p.address.Port()] = append(t[p.address.Port()], p) }

func (t portTable) find(p portUse) (found portUse, ok bool) {
	for _, other := range t[p.address.Port()] {
		if other.overlaps(p) {
			return other, true
		}
	}
	return found, false
}

// checkPorts tries the wanted ports, except those that the rack holds itself and will give up.
func checkPorts(wanted []portUse, held portTable) error {
	var failures []error
	seen := portTable{}
	for _, p := range wanted {
		if p.address.Port() == 0 || p.address.Addr().IsMulticast() {
			continue
		}
		rival, isWantedTwice := seen.find(p)
		seen.add(p)
		switch own, isHeld := held.find(p); {
		case isWantedTwice && p.network == "tcp": // the config's own check has found those on UDP
			failures = append(failures, fmt.Errorf("%s: TCP port %d is that of %s too; choose another", p.user, p.address.Port(), rival.user))
		case !isHeld:
			failures = append(failures, p.try())
		case own.address != p.address:
			p.address = netip.AddrPortFrom(p.address.Addr(), 0) // only the address can be tried
			failures = append(failures, p.try())
		}
	}
	return errors.Join(failures...)
}

func (r *Rack) heldPorts() portTable {
	held := portTable{}
	hold := func(address netip.AddrPort, networks ...string) {
		for _, network := range networks {
			held.add(portUse{network: network, address: address})
		}
	}
	sip := r.sip.heldPorts()
	hold(sip.plain, "udp", "tcp")
	hold(sip.tls, "tcp")
	hold(r.units.address, "udp")
	hold(r.web.Settings().Address, "tcp")
	if l := r.link.Load(); l != nil {
		hold(l.address, "udp", "tcp")
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, m := range r.modules {
		hold(m.plan.local, "udp") // or is trying to
	}
	for _, g := range r.groups {
		for _, s := range g.streams {
			for _, address := range s.endpoint.Addrs() {
				hold(address, "udp")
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
