package rack

import (
	"runtime"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/rack/internal/cluster"
)

// metric is one family that the collector reads from the rack when it is scraped.
type metric struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

// families is every metric of the collector. They are all declared as the package starts.
var families []*prometheus.Desc

func declare(kind prometheus.ValueType, name, help string, labels []string) metric {
	desc := prometheus.NewDesc("roipd_"+name, help, labels, nil)
	families = append(families, desc)
	return metric{desc, kind}
}

func counter(name, help string, labels ...string) metric {
	return declare(prometheus.CounterValue, name, help, labels)
}

func gauge(name, help string, labels ...string) metric {
	return declare(prometheus.GaugeValue, name, help, labels)
}

var (
	callsTotal       = counter("calls_total", "Calls that got the floor.", "talkgroup")
	callsEnded       = counter("calls_ended_total", "Calls that have ended, by why.", "talkgroup", "reason")
	airtime          = counter("airtime_seconds_total", "Voice in calls.", "talkgroup")
	framesIn         = counter("frames_in_total", "Frames of 20 ms received from talkers.", "talkgroup")
	framesOut        = counter("frames_out_total", "Frames sent, once for each listening member.", "talkgroup")
	framesConcealed  = counter("frames_concealed_total", "Frames of calls that never came, and were concealed.", "talkgroup")
	framesDropped    = counter("frames_dropped_total", "Frames that were not played, by why.", "talkgroup", "reason")
	loopsTotal       = counter("loops_total", "Times that the talk group's own audio came back and was stopped.", "talkgroup")
	framesMixed      = counter("frames_mixed_total", "Frames in which two or more talkers were mixed.", "talkgroup")
	suggestions      = counter("revoke_suggestions_total", "Calls found to be a steady noise, a tone or a dead carrier, and left to a supervisor.", "talkgroup")
	emergenciesTotal = counter("emergencies_total", "Emergencies raised, on any rack.", "talkgroup")

	moduleRestarts = counter("module_restarts_total", "Attempts to start a module again after a failure.", "module")
	moduleDropped  = counter("module_packets_dropped_total", "One module's share of the dropped packets.", "module", "reason")

	packetsDropped = counter("packets_dropped_total", "Packets dropped on any port, by why.", "reason")
	repairFrames   = counter("repair_frames_total", "Missed frames that were asked for, of us or by us, by result.", "result")
	repairHoles    = counter("repair_holes_total", "Runs of frames missed on links that can repair them.")
)

type metrics struct {
	registry *prometheus.Registry
	delay    prometheus.Histogram
	reloads  *prometheus.CounterVec

	failovers    prometheus.Counter
	failoverTime *prometheus.HistogramVec
}

func newMetrics(r *Rack, version string) *metrics {
	m := &metrics{
		registry: prometheus.NewRegistry(),
		delay: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name:    "roipd_forward_delay_seconds",
			Help:    "Time from a frame's arrival to its leaving for a member, pacing included.",
			Buckets: []float64{.0001, .00025, .0005, .001, .0025, .005, .01, .02, .04, .08, .16, .32, .64, 1.28, 2.56, 5.12},
		}),
		reloads: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "roipd_config_reloads_total", Help: "Reloads of the config file, by result.",
		}, []string{"result"}),
		failovers: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "roipd_failovers_total", Help: "Talk groups and legs that this rack took over from a failed or drained rack or module.",
		}),
		failoverTime: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name:    "roipd_failover_duration_seconds",
			Help:    "Time from a rack's last heartbeat, or a module's known failure, to the takeover.",
			Buckets: []float64{.001, .01, .05, .1, .2, .25, .3, .5, 1, 2, 5},
		}, []string{"kind"}),
	}
	m.failoverTime.WithLabelValues(string(cluster.RackFailover))
	m.failoverTime.WithLabelValues(string(cluster.ModuleFailover))
	m.reloads.WithLabelValues("ok")
	m.reloads.WithLabelValues("failed")
	build := prometheus.NewGauge(prometheus.GaugeOpts{
		Name: "roipd_build_info", Help: "Always 1.",
		ConstLabels: prometheus.Labels{"version": version, "goversion": runtime.Version()},
	})
	build.Set(1)
	m.registry.MustRegister(m.delay, m.reloads, m.failovers, m.failoverTime, build, collector{r},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

func (m *metrics) reloaded(err error) {
	result := "ok"
	if err != nil {
		result = "failed"
	}
	m.reloads.WithLabelValues(result).Inc()
}

// linkTotals sums monitors. The rack keeps one for links that are gone, so that no counter ever falls.
type linkTotals struct {
	dropped  map[link.Reason]uint64
	repaired map[link.RepairResult]uint64
	holes    uint64
}

func (t *linkTotals) add(monitor *link.Monitor) {
	if t.dropped == nil {
		t.dropped, t.repaired = map[link.Reason]uint64{}, map[link.RepairResult]uint64{}
	}
	for reason, count := range monitor.Drops {
		t.dropped[reason] += count
	}
	for result, count := range monitor.Repairs {
		t.repaired[result] += count
	}
	t.holes += monitor.Holes()
}

type collector struct{ *Rack }

func (collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range families {
		out <- desc
	}
}

type emitter chan<- prometheus.Metric

func (out emitter) emit(m metric, value float64, labels ...string) {
	out <- prometheus.MustNewConstMetric(m.desc, m.kind, value, labels...)
}

// emitRare leaves out zeros, which would otherwise be most of a large site's series.
func (out emitter) emitRare(m metric, value uint64, labels ...string) {
	if value > 0 {
		out.emit(m, float64(value), labels...)
	}
}

func (c collector) Collect(channel chan<- prometheus.Metric) {
	out := emitter(channel)
	out.site(c.status())
	out.web(c.web.Stats())
	var live linkTotals
	for _, s := range c.services {
		s.collect(out, &live)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	live.add(&link.Monitor{}) // every reason and result has a series from the start
	live.add(c.node.Monitor)
	for id, g := range c.groups {
		label := strconv.FormatUint(uint64(id), 10)
		out.group(label, g.Stats())
		out.emitRare(suggestions, g.observer.suggestions.Load(), label)
		out.emit(emergenciesTotal, float64(c.dispatch.raisedIn(id)), label)
		for _, s := range g.streams {
			live.add(s.monitor)
		}
	}
	for name, m := range c.modules {
		out.emit(moduleRestarts, float64(m.Restarts()), string(name))
		for reason, count := range m.monitor.Drops {
			out.emitRare(moduleDropped, count, string(name), reason.String())
		}
		out.fourWire(string(name), m.Protocol())
		live.add(m.monitor)
	}
	for reason, count := range live.dropped {
		out.emit(packetsDropped, float64(count+c.retired.dropped[reason]), reason.String())
	}
	for result, count := range live.repaired {
		out.emit(repairFrames, float64(count+c.retired.repaired[result]), result.String())
	}
	out.emit(repairHoles, float64(live.holes+c.retired.holes))
	c.codecs.collect(out)
}

func (out emitter) group(id string, stats bridge.Stats) {
	out.emit(callsTotal, float64(stats.Calls), id)
	out.emit(airtime, stats.Airtime.Seconds(), id)
	out.emit(framesIn, float64(stats.FramesIn), id)
	out.emit(framesOut, float64(stats.FramesOut), id)
	out.emit(framesConcealed, float64(stats.Concealed), id)
	out.emitRare(framesMixed, stats.Mixed, id)
	out.emitRare(loopsTotal, stats.Loops, id)
	for reason, count := range stats.Ended {
		out.emitRare(callsEnded, count, id, bridge.EndReason(reason).String())
	}
	for reason, count := range stats.Dropped {
		out.emitRare(framesDropped, count, id, bridge.DropReason(reason).String())
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
