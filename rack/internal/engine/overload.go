package engine

import (
	"fmt"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/overload"
)

var (
	callsActive  = metric.Gauge("calls_active", "Talk groups in which somebody talks, as counted against the capacity.")
	callCapacity = metric.Gauge("call_capacity", "The calls that the rack can carry at once, as set or as measured.")
	callsRefused = metric.Counter("calls_refused_total", "Calls that were refused because the rack was full.")
	callsShed    = metric.Counter("calls_shed_total", "Calls that were pre-empted because the rack stayed behind.")
)

// overloadGuard refuses the calls that the rack has no room for.
type overloadGuard struct {
	*overload.Guard
	probe *overload.Probe
}

func (g *overloadGuard) open(o Options) (err error) {
	idle := func() time.Duration { return 0 }
	options := overload.Options{Log: o.Log, NewAlarm: link.NewAlarm, Used: idle, Lag: idle, Changed: o.Listener.AlarmsChanged}
	if o.Network.Host == nil { // the system's load says nothing of a rack on a network in memory
		if g.probe, err = overload.OpenProbe(); err != nil {
			return err
		}
		options.Used, options.Lag = overload.Used, g.probe.Lag
	}
	g.Guard = overload.New(options)
	return nil
}

func (g *overloadGuard) limit(config configs.Overload) {
	g.Configure(overload.Limits{Calls: config.MaxCalls, CPU: float64(config.MaxCPU) / 100, Priority: config.Priority})
}

func (g *overloadGuard) close() {
	if g.probe != nil {
		_ = g.probe.Close() // a pipe with nothing to lose
	}
}

// OverloadAlarms has one while the rack is full.
func (e *Engine) OverloadAlarms() []api.Alarm {
	if !e.overload.State().IsOverloaded {
		return nil
	}
	return []api.Alarm{{Kind: api.Overloaded, Text: fmt.Sprintf("rack %s is full, and refuses new calls of low priority", e.options.Rack)}}
}

func (g *overloadGuard) collect(out *metric.Scrape) {
	state := g.State()
	out.Emit(callsActive, float64(state.Calls))
	out.Emit(callsRefused, float64(state.Refused))
	out.Emit(callsShed, float64(state.Shed))
	out.EmitRare(callCapacity, uint64(state.Capacity))
}
