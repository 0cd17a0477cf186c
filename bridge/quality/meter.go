// Package quality keeps the loss, jitter, round trip, buffer depth and MOS of one link over a short and a long
// window. It does no I/O and reads no clock.
package quality

import (
	"math"
	"slices"
	"time"
)

// The two windows. Both end now, so the long one includes the short.
const shortSeconds, longSeconds = 10, 500

// Short is the length of the short window.
const Short = shortSeconds * time.Second

// A Measure is one thing that is measured.
type Measure uint8

// The measures. Loss is in percent, MOS is from 1 to 4.5, and the others are in milliseconds.
const (
	Loss Measure = iota
	Jitter
	RoundTrip
	Buffer
	MOS
	measures
)

// steps is how many steps of a stored reading make one of the measure's unit.
var steps = [measures]float64{Loss: 100, Jitter: 10, RoundTrip: 10, Buffer: 5, MOS: 100}

// Milliseconds turns a duration into a sample.
func Milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// A Meter takes 5 KiB however much it is given, and allocates nothing. The samples of one second make one reading,
// their mean, so a busy second counts no more than a quiet one. The zero Meter is ready. It is not safe for
// concurrent use.
type Meter struct {
	origin time.Time
	second int64 // since origin
	series [measures]series
}

type series struct {
	// readings holds each second's in steps, plus one, so that zero is none.
	readings    [longSeconds]uint16
	short, long sums
	// These make the present second's reading.
	total float64
	count int
}

// sums are whole numbers, so that taking a reading out leaves no error behind.
type sums struct{ count, total, squares int64 }

func (s *sums) add(reading uint16, sign int64) {
	if reading != 0 {
		v := int64(reading - 1)
		s.count, s.total, s.squares = s.count+sign, s.total+sign*v, s.squares+sign*v*v
	}
}

func (s *sums) spread(m Measure) Spread {
	if s.count == 0 {
		return Spread{}
	}
	scale := float64(s.count) * steps[m]
	return Spread{Readings: int(s.count), Mean: float64(s.total) / scale, Deviation: math.Sqrt(float64(s.count*s.squares-s.total*s.total)) / scale}
}

// Add takes a sample. One below zero counts as zero, and one above 6.5 s (13 s for Buffer) as that.
func (m *Meter) Add(measure Measure, sample float64, now time.Time) {
	if math.IsNaN(sample) {
		return
	}
	m.advance(now)
	s := &m.series[measure]
	s.total, s.count = s.total+min(max(sample*steps[measure], 0), math.MaxUint16-1), s.count+1
	reading := &s.readings[m.second%longSeconds]
	s.short.add(*reading, -1)
	s.long.add(*reading, -1)
	*reading = uint16(math.Round(s.total/float64(s.count))) + 1
	s.short.add(*reading, 1)
	s.long.add(*reading, 1)
}

// advance takes a time before the latest for the latest.
func (m *Meter) advance(now time.Time) {
	if m.origin.IsZero() {
		m.origin = now
	}
	second := int64(now.Sub(m.origin) / time.Second)
	if second-m.second >= longSeconds {
		m.second, m.series = second, [measures]series{}
	}
	for m.second < second {
		m.second++
		for i := range m.series {
			s := &m.series[i]
			oldest := &s.readings[m.second%longSeconds]
			s.short.add(s.readings[(m.second+longSeconds-shortSeconds)%longSeconds], -1)
			s.long.add(*oldest, -1)
			*oldest, s.total, s.count = 0, 0, 0
		}
	}
}

// Spread describes the readings of one window. With no readings the rest is zero.
type Spread struct {
	Readings  int     `json:"readings"`
	Mean      float64 `json:"mean"`
	Median    float64 `json:"median"`
	Deviation float64 `json:"deviation"`
}

// Windows is one measure over both windows.
type Windows struct {
	Short Spread `json:"short"`
	Long  Spread `json:"long"`
}

// Excess is how many of the long window's deviations the short mean is above the long one. The deviation counts
// as at least floor, so that a very steady link does not stand out for nothing.
func (w Windows) Excess(floor float64) float64 {
	if w.Short.Readings == 0 || w.Short.Mean == w.Long.Mean {
		return 0
	}
	return (w.Short.Mean - w.Long.Mean) / max(w.Long.Deviation, floor)
}

// Trend leaves out the medians, and is cheap enough for every packet.
func (m *Meter) Trend(measure Measure, now time.Time) Windows {
	m.advance(now)
	return Windows{m.series[measure].short.spread(measure), m.series[measure].long.spread(measure)}
}

// Trimmed is the short window's mean without its highest reading, so that one odd second decides nothing.
func (m *Meter) Trimmed(measure Measure, now time.Time) float64 {
	m.advance(now)
	s, highest := &m.series[measure], uint16(0)
	for age := range int64(shortSeconds) {
		highest = max(highest, s.readings[(m.second+longSeconds-age)%longSeconds])
	}
	rest := s.short
	rest.add(highest, -1)
	return rest.spread(measure).Mean
}

// Report is all that a meter knows.
type Report struct {
	Loss      Windows `json:"loss_percent"`
	Jitter    Windows `json:"jitter_ms"`
	RoundTrip Windows `json:"round_trip_ms"`
	Buffer    Windows `json:"buffer_ms"`
	MOS       Windows `json:"mos"`
}

// Report rounds its figures to hundredths.
func (m *Meter) Report(now time.Time) (r Report) {
	for measure, w := range [measures]*Windows{&r.Loss, &r.Jitter, &r.RoundTrip, &r.Buffer, &r.MOS} {
		*w = m.Trend(Measure(measure), now)
		w.Short.finish(m.median(Measure(measure), shortSeconds))
		w.Long.finish(m.median(Measure(measure), longSeconds))
	}
	return r
}

func (s *Spread) finish(median float64) {
	round := func(v float64) float64 { return math.Round(v*100) / 100 }
	s.Mean, s.Median, s.Deviation = round(s.Mean), round(median), round(s.Deviation)
}

func (m *Meter) median(measure Measure, seconds int64) float64 {
	var room [longSeconds]uint16
	sorted := room[:0]
	for age := range seconds {
		if reading := m.series[measure].readings[(m.second+longSeconds-age)%longSeconds]; reading != 0 {
			sorted = append(sorted, reading-1)
		}
	}
	if len(sorted) == 0 {
		return 0
	}
	slices.Sort(sorted)
	return (float64(sorted[(len(sorted)-1)/2]) + float64(sorted[len(sorted)/2])) / 2 / steps[measure]
}
