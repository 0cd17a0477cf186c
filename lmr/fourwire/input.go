package fourwire

import "github.com/roipd/roipd/lmr/fourwire/internal/line"

// ValidateInput checks a DC lead that belongs to no port. The fields of its problems are "device" and "pin".
func (l Lead) ValidateInput() []Problem {
	var p problems
	if l.Device == "" {
		p.add("device", "the lead has no device", "choose one that roipd devices lists")
	}
	if _, err := line.ParsePin(line.Kind(l.Type), l.Pin, false); err != nil {
		p.add("pin", "it is not an input of that device", err.Error())
	}
	return p
}

// Input takes such a lead, on a device that ports may have too. isActive does not block. lost is called if the device
// goes, and must not block either.
func (d *Devices) Input(l Lead, lost func(error)) (isActive func() bool, release func(), err error) {
	spec := line.Spec{Kind: line.Kind(l.Type), Device: l.Device, Pin: l.Pin, Invert: l.Invert}
	return d.lines.Input(spec, line.User{Lost: lost, Fault: func(line.Fault) {}})
}
