package engine

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/metric"
)

var (
	failovers   = metric.Counter("failovers_total", "Talk groups and legs that this rack took over from a failed or drained rack or module.")
	suggestions = metric.Counter("revoke_suggestions_total", "Calls found to be a steady noise, a tone or a dead carrier, and left to a supervisor.", "talkgroup")
)

// Timings are the histograms that an engine fills.
type Timings struct {
	delay    prometheus.Histogram
	failover *prometheus.HistogramVec
}

// NewTimings registers them.
func NewTimings(registry prometheus.Registerer) Timings {
	t := Timings{
		delay: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name:    "roipd_forward_delay_seconds",
			Help:    "Time from a frame's arrival to its leaving for a member, pacing included.",
			Buckets: []float64{.0001, .00025, .0005, .001, .0025, .005, .01, .02, .04, .08, .16, .32, .64, 1.28, 2.56, 5.12},
		}),
		failover: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name:    "roipd_failover_duration_seconds",
			Help:    "Time from a rack's last heartbeat, or a module's known failure, to the takeover.",
			Buckets: []float64{.001, .01, .05, .1, .2, .25, .3, .5, 1, 2, 5},
		}, []string{"kind"}),
	}
	t.failover.WithLabelValues(string(cluster.RackFailover))
	t.failover.WithLabelValues(string(cluster.ModuleFailover))
	registry.MustRegister(t.delay, t.failover)
	return t
}

// Collect gives the metrics that are not in the snapshot.
func (e *Engine) Collect(out *metric.Scrape) {
	r := e.running.Load()
	out.Emit(failovers, float64(e.failovers.Load()))
	out.Links.Merge(r.closed)
	out.Links.Add(e.Node.Monitor)
	for id, g := range r.groups {
		out.EmitRare(suggestions, g.observer.suggestions.Load(), strconv.FormatUint(uint64(id), 10))
		for _, s := range g.streams {
			out.Links.Add(s.monitor)
		}
	}
	e.modules.Collect(out)
	e.vocoders.Collect(out)
	e.overload.collect(out)
}
