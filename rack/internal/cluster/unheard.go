package cluster

import "slices"

// A Transmitter is the bridge.Transmitter of a leg's module on this rack. It takes no lock that a call can hold.
type Transmitter struct {
	Node   *Node
	Module string
	// Monitors are the modules that hear it, on any racks.
	Monitors []string
}

func (t Transmitter) IsMonitored() bool {
	modules := t.Node.overview.Load().modules
	return slices.ContainsFunc(t.Monitors, func(name string) bool {
		return name != t.Module && modules[name] != nil && modules[name].status.Load().State == Up
	})
}

func (t Transmitter) Checked(isHeard bool) {
	var wasUnheard bool
	if isHeard {
		_, wasUnheard = t.Node.unheard.LoadAndDelete(t.Module)
	} else {
		_, wasUnheard = t.Node.unheard.LoadOrStore(t.Module, true)
	}
	if wasUnheard == isHeard {
		t.Node.agenda.addModule(t.Module)
		t.Node.Review()
	}
}

const unheardReason = "its last transmission was not heard off the air"
