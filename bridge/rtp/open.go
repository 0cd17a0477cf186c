package rtp

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
)

// Open opens the endpoint's ports, and makes what arrives there the talk of member.
func Open(options Options, member *bridge.Member, monitor *link.Monitor) (*Endpoint, error) {
	o := opener{options: &options, monitor: monitor}
	err := o.openAll()
	var neighbours []netip.Prefix
	if err == nil && len(o.groups()) > 0 {
		neighbours, err = options.Multicast.Neighbours()
	}
	if err != nil {
		for _, port := range o.ports {
			port.Close()
		}
		return nil, err
	}
	e := newEndpoint(options, member, monitor, wiring{o.media, o.control, link.NewAlarm}, time.Now())
	e.ports, e.neighbours = o.ports, neighbours
	for i, port := range o.ports {
		o.inlets[i].Endpoint = e
		o.inlets[i].serve(port)
	}
	return e, nil
}

// Serve takes what arrives on one more port, which the caller closes.
func (e *Endpoint) Serve(port *link.Port) {
	inlet{Endpoint: e, reply: port}.serve(port)
}

type opener struct {
	options        *Options
	monitor        *link.Monitor
	media, control *link.Port
	ports          []*link.Port
	inlets         []inlet
}

func (o *opener) add(port *link.Port, in inlet) {
	o.ports, o.inlets = append(o.ports, port), append(o.inlets, in)
}

func (o *opener) openAll() (err error) {
	local := o.options.Listen
	if local.Addr().IsMulticast() {
		wildcard := netip.IPv6Unspecified()
		if local.Addr().Is4() {
			wildcard = netip.IPv4Unspecified()
		}
		local = netip.AddrPortFrom(cmp.Or(o.options.Multicast.Local, wildcard), 0)
	}
	if o.media, err = o.options.Network.Listen(local, o.monitor); err != nil {
		return err
	}
	o.add(o.media, inlet{reply: o.media})
	repair := o.options.Repair.Listen
	if repair.IsValid() && repair != o.options.Listen && repair != nextPort(local) {
		port, err := o.options.Network.Listen(repair, o.monitor)
		if err != nil {
			return err
		}
		port.AnswerLike(o.media)
		o.add(port, inlet{reply: port, controlOnly: true})
	}
	o.control = o.media
	if local.Port() != 0 && nextPort(local).Port() != 0 {
		port, err := o.options.Network.Listen(nextPort(local), o.monitor)
		switch {
		case err == nil:
			o.control = port
			port.AnswerLike(o.media)
			o.add(port, inlet{reply: port, controlOnly: true})
		case repair == nextPort(local):
			return err
		default:
			o.monitor.Log.Warn("RTCP shares the RTP port, since the next one is not free", "error", err)
		}
	}
	return o.joinGroups()
}

func (o *opener) groups() []netip.AddrPort {
	var groups []netip.AddrPort
	if o.options.Listen.Addr().IsMulticast() {
		groups = append(groups, o.options.Listen)
	}
	for _, remote := range o.options.Send {
		if to := remote.Addr(); to.Addr().IsMulticast() && !slices.Contains(groups, to) {
			groups = append(groups, to)
		}
	}
	return groups
}

func (o *opener) joinGroups() error {
	for _, group := range o.groups() {
		for _, port := range []*link.Port{o.media, o.control} {
			if err := port.SendMulticast(o.options.Multicast); err != nil {
				return err
			}
		}
		for _, address := range []netip.AddrPort{group, nextPort(group)} {
			port, err := link.ListenGroup(address, o.options.Multicast, o.monitor)
			if err != nil {
				return err
			}
			o.add(port, inlet{reply: o.media, multicast: true, controlOnly: address != group})
		}
	}
	return nil
}

func nextPort(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr(), a.Port()+1) }
