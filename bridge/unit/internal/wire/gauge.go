package wire

import (
	"time"

	"github.com/roipd/roipd/bridge/quality"
)

// A Level is one end's judgement of a path that still answers.
type Level uint8

// The levels.
const (
	Calm    Level = iota
	Wary          // half way to a limit: timers tighten
	Suspect       // past a limit, on too few packets or in one second only
	Bad           // past a limit: the path is left
)

const (
	// A path is bad only on so many packets and readings in the short window, and unusual only against so many
	// readings in the long one.
	evidence, shortReadings, longReadings = 30, 4, 10
	// It stays bad until it has been better for so long, and so many packets.
	recovery, recoveryPackets = 5 * time.Second, 5
	// The long window is not followed for up to holdBaseline while the path is not calm. An idle path has so few
	// readings that the trouble would soon be its own yardstick.
	holdBaseline = time.Minute

	leastSlack, firstSlack, mostSlack = 40 * time.Millisecond, 300 * time.Millisecond, time.Second
	// ownDelay is what packing and playout add to half the round trip, for the MOS.
	ownDelay = 120 * time.Millisecond
)

// judged are the measures that can make a path bad, with the least deviation that each counts as having. That is
// also never less than half its mean.
var judged = [...]struct {
	quality.Measure
	floor float64
}{{quality.Loss, 5}, {quality.Jitter, 8}, {quality.RoundTrip, 40}}

// A Gauge judges what arrives on one path. It outlasts sessions.
type Gauge struct {
	// Window is as in Timers. It must be set, and not change.
	Window time.Duration
	Level  Level
	// Conditions are as of the last packet.
	Conditions Conditions

	meter      quality.Meter
	baseline   [len(judged)]quality.Spread
	calmAt     time.Time
	epoch      time.Time
	arrivals   [evidence]time.Duration // since epoch
	count      int
	badAt      time.Time
	sinceBad   int
	roundTrips quality.Windows
}

// scaled is the time on a clock by which the windows have the meter's lengths.
func (g *Gauge) scaled(now time.Time) time.Time {
	if g.epoch.IsZero() {
		g.epoch = now
	}
	return g.epoch.Add(time.Duration(float64(now.Sub(g.epoch)) * (float64(quality.Short) / float64(g.Window))))
}

// NoteBuffer takes the depth that the unit reports.
func (g *Gauge) NoteBuffer(depth time.Duration, now time.Time) {
	g.meter.Add(quality.Buffer, quality.Milliseconds(depth), g.scaled(now))
}

// Report has every measure over both windows.
func (g *Gauge) Report(now time.Time) quality.Report { return g.meter.Report(g.scaled(now)) }

// Note takes a packet, and returns the level.
func (g *Gauge) Note(a *Arrival, limits Limits, now time.Time) Level {
	now = g.scaled(now)
	g.arrivals[g.count%evidence], g.count = now.Sub(g.epoch), g.count+1
	if g.meter.Add(quality.Loss, a.Loss, now); a.Jitter >= 0 {
		g.meter.Add(quality.Jitter, quality.Milliseconds(a.Jitter), now)
	}
	if a.IsAnswer {
		g.meter.Add(quality.RoundTrip, quality.Milliseconds(a.RoundTrip), now)
		g.meter.Add(quality.MOS, quality.Score(a.Loss, a.RoundTrip/2+ownDelay), now)
	}
	level := g.judge(limits, now)
	if g.sinceBad++; level == Bad || level == Suspect && g.Level == Bad {
		g.Level, g.badAt, g.sinceBad = Bad, now, 0
	} else if g.Level != Bad || now.Sub(g.badAt) >= recovery && g.sinceBad >= recoveryPackets {
		g.Level = level
	}
	return g.Level
}

func (g *Gauge) judge(limits Limits, now time.Time) Level {
	var trends [len(judged)]quality.Windows
	var trimmed [len(judged)]float64
	var excess, lasting float64 // lasting is the excess without each measure's worst reading
	for i, j := range judged {
		if trends[i] = g.meter.Trend(j.Measure, now); now.Sub(g.calmAt) > holdBaseline || g.baseline[i].Readings < longReadings {
			g.baseline[i] = trends[i].Long
		}
		trimmed[i] = g.meter.Trimmed(j.Measure, now)
		if w := (quality.Windows{Short: trends[i].Short, Long: g.baseline[i]}); w.Long.Readings >= longReadings {
			floor := max(j.floor, w.Long.Mean/2)
			excess, w.Short.Mean = max(excess, w.Excess(floor)), trimmed[i]
			lasting = max(lasting, w.Excess(floor))
		}
	}
	c := Conditions{Loss: trends[0].Short.Mean, Jitter: trends[1].Short.Mean, RoundTrip: trends[2].Short.Mean, Excess: excess}
	if g.Conditions, g.roundTrips = c, trends[2]; trends[0].Short.Readings < shortReadings {
		g.Conditions.Excess = 0 // one odd packet should teach nothing
	}
	hasEvidence := g.count >= evidence && now.Sub(g.epoch)-g.arrivals[g.count%evidence] <= quality.Short && trends[0].Short.Readings >= shortReadings
	switch {
	case hasEvidence && (lasting >= limits.Deviations || trimmed[0] >= limits.Loss || trimmed[2] >= limits.RoundTrip):
		return Bad
	case excess >= limits.Deviations || c.Loss >= limits.Loss || c.RoundTrip >= limits.RoundTrip:
		return Suspect
	case excess >= limits.Deviations/2:
		return Wary
	}
	for i := range trends {
		g.baseline[i] = trends[i].Long
	}
	g.calmAt = now
	return Calm
}

// Slack is how long an answer may take without being overdue.
func (g *Gauge) Slack() time.Duration {
	w := g.roundTrips
	if w.Long.Readings == 0 {
		return firstSlack
	}
	slack := max(w.Short.Mean, w.Long.Mean) + 2*max(g.Conditions.Jitter, g.baseline[1].Mean)
	return min(max(time.Duration(slack*float64(time.Millisecond)), leastSlack), mostSlack)
}

// Learn moves limits toward what was seen before outages, oldest first. Each goes half way to four fifths of that.
// An outage that came with no warning teaches nothing. Deviations stay within 5/8 and 5/4 of what the unit asked
// for, and the other two within half and all of it.
func (l Limits) Learn(outages []Conditions) Limits {
	learnt := l
	move := func(limit *float64, seen, telling, least, most float64) {
		if seen >= telling {
			*limit += (min(max(seen*4/5, least), most) - *limit) / 2
		}
	}
	for _, before := range outages {
		move(&learnt.Deviations, before.Excess, l.Deviations/2, l.Deviations*5/8, l.Deviations*5/4)
		move(&learnt.Loss, before.Loss, l.Loss/2, l.Loss/2, l.Loss)
		move(&learnt.RoundTrip, before.RoundTrip, l.RoundTrip/2, l.RoundTrip/2, l.RoundTrip)
	}
	return learnt
}
