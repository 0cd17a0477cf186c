package rack

import (
	"fmt"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/overload"
)

var (
	callsActive  = gauge("calls_active", "Talk groups in which somebody talks, as counted against the capacity.")
	callCapacity = gauge("call_capacity", "The calls that the rack can carry at once, as set or as measured.")
	callsRefused = counter("calls_refused_total", "Calls that were refused because the rack was full.")
	callsShed    = counter("calls_shed_total", "Calls that were pre-empted because the rack stayed behind.")
)

// overloadService refuses the calls that the rack has no room for.
type overloadService struct {
	*overload.Guard
	rack  *Rack
	probe *overload.Probe
}

func newOverloadService(r *Rack, probe *overload.Probe) overloadService {
	return overloadService{rack: r, probe: probe, Guard: overload.New(overload.Options{
		Log: r.log, NewAlarm: link.NewAlarm, Used: overload.Used, Lag: probe.Lag, Changed: r.records.reviewAlarms,
	})}
}

// limit comes before the ports open, and so before configure would.
func (s overloadService) limit(config configs.Overload) {
	s.Configure(overload.Limits{Calls: config.MaxCalls, CPU: float64(config.MaxCPU) / 100, Priority: config.Priority})
}

func (overloadService) configure(*plan) error { return nil }

func (overloadService) routes() []route { return nil }

func (s overloadService) alarms() []api.Alarm {
	if !s.State().IsOverloaded {
		return nil
	}
	return []api.Alarm{{Kind: api.Overloaded, Text: fmt.Sprintf("rack %s is full, and refuses new calls of low priority", s.rack.name)}}
}

func (s overloadService) collect(out emitter, _ *linkTotals) {
	state := s.State()
	out.emit(callsActive, float64(state.Calls))
	out.emit(callsRefused, float64(state.Refused))
	out.emit(callsShed, float64(state.Shed))
	out.emitRare(callCapacity, uint64(state.Capacity))
}
