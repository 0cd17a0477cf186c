// Package metric declares the series that services compute when a rack is scraped.
package metric

import (
	"iter"
	"maps"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/roipd/roipd/bridge/link"
)

// A Family is a name with its help and its labels.
type Family struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

// declared is complete once the program has started, since families are package variables.
var declared []*prometheus.Desc

func declare(kind prometheus.ValueType, name, help string, labels []string) Family {
	desc := prometheus.NewDesc("roipd_"+name, help, labels, nil)
	declared = append(declared, desc)
	return Family{desc, kind}
}

// Counter declares one. Its name gets the prefix roipd_.
func Counter(name, help string, labels ...string) Family {
	return declare(prometheus.CounterValue, name, help, labels)
}

// Gauge declares one. Its name gets the prefix roipd_.
func Gauge(name, help string, labels ...string) Family {
	return declare(prometheus.GaugeValue, name, help, labels)
}

// A Scrape is one reading of a rack's metrics.
type Scrape struct {
	out chan<- prometheus.Metric
	// Links sums the monitors of all links. Each service adds its own, and their counts must never fall.
	Links LinkTotals
}

// Emit adds a series.
func (s *Scrape) Emit(f Family, value float64, labels ...string) {
	s.out <- prometheus.MustNewConstMetric(f.desc, f.kind, value, labels...)
}

// EmitRare leaves out zeros, which would otherwise be most of a large site's series.
func (s *Scrape) EmitRare(f Family, value uint64, labels ...string) {
	if value > 0 {
		s.Emit(f, float64(value), labels...)
	}
}

// OneIf is the value of a gauge that is true or false.
func OneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

var (
	packetsDropped = Counter("packets_dropped_total", "Packets dropped on any port, by why.", "reason")
	repairFrames   = Counter("repair_frames_total", "Missed frames that were asked for, of us or by us, by result.", "result")
	repairHoles    = Counter("repair_holes_total", "Runs of frames missed on links that can repair them.")
)

// A Collector is a prometheus.Collector of every declared family. It calls each of its functions for a scrape.
type Collector []func(*Scrape)

func (Collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range declared {
		out <- desc
	}
}

func (c Collector) Collect(out chan<- prometheus.Metric) {
	s := &Scrape{out: out}
	s.Links.Add(&link.Monitor{}) // every reason and result has a series from the start
	for _, collect := range c {
		collect(s)
	}
	for reason, count := range s.Links.dropped {
		s.Emit(packetsDropped, float64(count), reason.String())
	}
	for result, count := range s.Links.repaired {
		s.Emit(repairFrames, float64(count), result.String())
	}
	s.Emit(repairHoles, float64(s.Links.holes))
}

// LinkTotals sums the counters of links. Whoever closes links keeps one for them, so that no total ever falls.
type LinkTotals struct {
	dropped  map[link.Reason]uint64
	repaired map[link.RepairResult]uint64
	holes    uint64
}

// Add takes in a link's counters as they are now.
func (t *LinkTotals) Add(monitor *link.Monitor) {
	t.add(monitor.Drops, monitor.Repairs, monitor.Holes())
}

// Merge takes in other totals.
func (t *LinkTotals) Merge(other LinkTotals) {
	t.add(maps.All(other.dropped), maps.All(other.repaired), other.holes)
}

func (t *LinkTotals) add(dropped iter.Seq2[link.Reason, uint64], repaired iter.Seq2[link.RepairResult, uint64], holes uint64) {
	if t.dropped == nil {
		t.dropped, t.repaired = map[link.Reason]uint64{}, map[link.RepairResult]uint64{}
	}
	for reason, count := range dropped {
		t.dropped[reason] += count
	}
	for result, count := range repaired {
		t.repaired[result] += count
	}
	t.holes += holes
}
