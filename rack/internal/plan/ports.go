package plan

import (
	"fmt"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/ports"
)

// ModulePorts leaves out floating addresses, which the server need not have.
func (p *Plan) ModulePorts() (uses []ports.Use) {
	for _, m := range p.Modules {
		if !m.Floats {
			uses = append(uses, m.Ports()...)
		}
	}
	return uses
}

// Ports are those that the module listens on.
func (m *Module) Ports() (uses []ports.Use) {
	driver := m.Type.Driver()
	if driver == nil {
		return nil
	}
	for _, port := range driver.Ports {
		use := ports.Use{User: "module " + string(m.Name), Transport: ports.UDP, Address: port.At(m.Local)}
		if port.Transport == lmr.TCP {
			use.Transport = ports.TCP
		}
		uses = append(uses, use)
	}
	return uses
}

// ServicePorts are those without which a rack does not start.
func (p *Plan) ServicePorts() (uses []ports.Use) {
	add := func(user string, port configs.Port, transports ...ports.Transport) {
		if port.IsSet() {
			uses = append(uses, ports.Uses(user, port.On(p.Rack), transports...)...)
		}
	}
	add("http", p.Rack.HTTP, ports.TCP)
	add("sip", p.Rack.SIP.Listen, ports.UDP, ports.TCP)
	add("sip", p.Rack.SIP.ListenTLS, ports.TCP)
	add("units", p.Rack.UnitPort, ports.UDP)
	if p.Link != (Link{}) {
		add("cluster", p.Rack.Cluster, ports.UDP, ports.TCP)
		for _, address := range p.Rack.MoreAddresses {
			add("cluster", address.Listen, ports.UDP)
		}
		return uses // in a cluster, RTP entries wait for their ports
	}
	for _, g := range p.Order {
		for _, s := range g.Streams {
			user := fmt.Sprintf("talk group %d", s.Options.TalkGroup)
			uses = append(uses, ports.Use{User: user, Address: s.Options.Listen}, ports.Use{User: user, Address: s.Options.Repair.Listen})
		}
	}
	return uses
}
