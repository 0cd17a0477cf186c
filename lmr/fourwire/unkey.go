package fourwire

import "github.com/roipd/roipd/lmr/fourwire/internal/line"

// Unkey releases the PTT leads that ports on this machine took and never left idle, as when their process was killed.
// It needs no config, and goes on after a failure. held is the leads that it left alone, because a living process has
// their device.
func Unkey() (released, held []Lead, err error) {
	idled, busy, err := new(line.Lines).Unkey()
	return leadsOf(idled), leadsOf(busy), err
}

func leadsOf(specs []line.Spec) (leads []Lead) {
	for _, spec := range specs {
		pin, _ := line.ParsePin(spec.Kind, spec.Pin, true) // its record was checked
		leads = append(leads, Lead{Method(spec.Kind), spec.Device, line.PinName(spec.Kind, pin), spec.Invert})
	}
	return leads
}
