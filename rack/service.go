package rack

import "github.com/roipd/roipd/rack/api"

// A service is a part of the rack that stands beside its modules and talk groups.
type service interface {
	// configure follows every change of the config or the patches, with Rack.changing held and Rack.mu free. The
	// talk groups and accounts are the plan's by then.
	configure(next *plan) error
	routes() []route
	alarms() []api.Alarm
	// collect adds the monitors of its links to live. Their counts must never fall.
	collect(out emitter, live *linkTotals)
}
