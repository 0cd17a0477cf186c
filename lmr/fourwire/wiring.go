package fourwire

import (
	"fmt"
	"slices"

	"github.com/roipd/roipd/lmr/fourwire/internal/line"
)

// Wiring is the leads of a rack's ports, on the devices that this machine has now. It finds what names alone do not
// show, and opens nothing that could key a radio. The zero Wiring is ready for use.
type Wiring struct{ wires []wire }

type wire struct {
	port, field string
	spec        line.Spec
	pin         line.Pin
	node        line.Node // zero if the device is not here
}

// Add takes in a valid port, and returns where it uses a device that has another name in it or in an earlier port.
func (w *Wiring) Add(name string, o *Options) []Problem {
	var p problems
	add := func(field string, lead Lead, isOutput bool) {
		if !lead.Type.isWired() {
			return
		}
		added := wire{port: name, field: field, spec: o.spec(lead)}
		added.pin, _ = line.ParsePin(added.spec.Kind, lead.Pin, isOutput)  // Validate has tried it
		_, added.node, _ = line.Locate(added.spec.Kind, added.spec.Device) // a missing device is the running port's to report
		if i := slices.IndexFunc(w.wires, added.clashesWith); i >= 0 {
			first := w.wires[i]
			p.add(field+".device", fmt.Sprintf("%s is the same device as %s, the %s of %s", added.spec.Device, first.spec.Device, first.field, first.port),
				line.SameName)
		}
		w.wires = append(w.wires, added)
	}
	add("ptt", o.PTT, true)
	add("cor", o.COR, false)
	for _, pin := range o.Steering.Pins {
		add("steering", o.Steering.lead(pin), true)
	}
	return slices.Compact(p)
}

// clashesWith lets a GPIO chip have two names, since its lines are taken one by one.
func (w wire) clashesWith(other wire) bool {
	isAlias := w.node != 0 && w.node == other.node && w.spec.Device != other.spec.Device
	return isAlias && (w.spec.Kind != line.GPIO || w.pin == other.pin)
}

// SerialUser names a port that has a lead on the serial port at the path, or returns "".
func (w *Wiring) SerialUser(path string) string {
	_, node, missing := line.Locate(line.Serial, path)
	for _, wire := range w.wires {
		if wire.spec.Kind == line.Serial && (wire.spec.Device == path || missing == nil && wire.node == node) {
			return wire.port
		}
	}
	return ""
}
