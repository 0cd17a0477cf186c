package configs

import (
	"cmp"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/roipd/roipd/lmr"
)

func (v *validator) checkModules(rack *Rack, udp portTable) {
	if !v.isFewEnough(len(v.modules)+len(rack.Modules), maxModules, "modules", &rack.Modules) {
		return
	}
	ports := map[lmr.Transport]portTable{lmr.UDP: udp, lmr.TCP: v.servicePortsOnTCP(rack)}
	earlier := map[ModuleType][]lmr.Neighbour{}
	for i := range rack.Modules {
		m := &rack.Modules[i]
		settings := m.Settings()
		if first := v.modules[m.Name]; first != nil {
			v.fail(fmt.Sprintf("the module on line %d is named %q too", v.lines[first], m.Name),
				"module names are unique across the site", &m.Name)
		} else {
			v.modules[m.Name] = m
			v.checkPorts(rack, m, ports)
			v.checkSettings(m, settings, earlier[m.Type])
		}
		earlier[m.Type] = append(earlier[m.Type], lmr.Neighbour{Label: v.label(m), Settings: settings})
	}
}

func (v *validator) label(m *Module) string {
	return fmt.Sprintf("module %s on line %d", m.Name, v.lines[m])
}

// servicePortsOnTCP returns the TCP ports that a module cannot have.
func (v *validator) servicePortsOnTCP(rack *Rack) portTable {
	ports := portTable{}
	add := func(port *Port, what string) {
		use := portUse{port.On(rack).Addr(), cmp.Or(v.lines[port], v.lines[rack]), what}
		ports[port.number] = append(ports[port.number], use)
	}
	add(&rack.HTTP, "the HTTP port")
	add(&rack.SIP.Listen, "the SIP port")
	add(&rack.SIP.ListenTLS, "the SIP port for TLS")
	if v.site != nil && len(v.site.Racks) > 1 {
		add(&rack.Cluster, "the cluster port")
	}
	return ports
}

func (v *validator) checkPorts(rack *Rack, m *Module, taken map[lmr.Transport]portTable) {
	listen := m.Listen.On(rack)
	for i, port := range m.Type.Driver().Ports {
		what := "the port of module " + string(m.Name)
		if i > 0 {
			what = fmt.Sprintf("a further %s port of module %s", strings.ToUpper(string(port.Transport)), m.Name)
		}
		if highest := math.MaxUint16 - port.Offset; listen.Port() > highest {
			v.fail(fmt.Sprintf("listen: a module of type %s also takes the ports after this one", m.Type), fmt.Sprintf("use at most %d", highest), &m.Listen)
			break
		}
		v.claim(taken[port.Transport], port.At(listen), &m.Listen, what)
	}
	if listen.Addr().IsMulticast() {
		v.fail("a module cannot listen on a multicast address", "give just the port", &m.Listen)
	}
	if m.Type.Driver().Allow == lmr.Needed && len(m.Allow) == 0 && v.lines[&m.Allow] != 0 {
		v.fail("allow: the list is empty", "give the addresses of the far ends", &m.Allow)
	}
	if m.Send.IsSet() {
		v.checkReach(rack, m.Listen, &m.Send)
	}
}

// checkSettings has the driver check its keys, and keeps what it makes of them.
func (v *validator) checkSettings(m *Module, settings lmr.Settings, earlier []lmr.Neighbour) {
	checker, ok := settings.(lmr.Checker)
	if !ok {
		return
	}
	for _, problem := range checker.Check(lmr.Surroundings{Resolve: v.resolve, Earlier: earlier}) {
		v.failKey(m, problem)
	}
	m.copyFrom(settings)
}

// checkNamedLegs comes after the talk groups. A leg with a fault has no route, so it waits until the rest is right.
func (v *validator) checkNamedLegs() {
	if len(v.problems) > 0 {
		return
	}
	for _, m := range v.modules {
		if checker, ok := m.Settings().(lmr.LegChecker); ok {
			for _, problem := range checker.CheckLegs(func(address lmr.Address) bool { return v.routes[route{m.Name, address}] != nil }) {
				v.failKey(m, problem)
			}
		}
	}
}

// failKey reports a problem at the deepest key of its path that is in the file. The path starts at owner.
func (v *validator) failKey(owner any, p lmr.Problem) {
	value, places := reflect.ValueOf(owner).Elem(), []any{owner}
	for key := range strings.SplitSeq(p.Key, ".") {
		if i, err := strconv.Atoi(key); err == nil && value.Kind() == reflect.Slice && i < value.Len() {
			value = value.Index(i)
			places = slices.Insert(places, 0, value.Addr().Interface())
			continue
		}
		if value.Kind() != reflect.Struct || findField(fieldsOf(value.Type()), key) == nil {
			break
		}
		value = findField(fieldsOf(value.Type()), key).in(value)
		places = slices.Insert(places, 0, value.Addr().Interface())
	}
	v.fail(p.Key+": "+p.Cause, p.Cure, places...)
}
