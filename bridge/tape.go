package bridge

import "github.com/roipd/roipd/codec"

// A Recorder is an [Observer] that keeps the voice of calls.
type Recorder interface {
	// Record is called when a call starts, and returns nil if it is not to be kept.
	Record(format codec.Format) Tape
}

// A Tape takes one call as its talker's link heard it, before gain or mixing. It is called under the group's lock,
// and must neither wait nor allocate.
type Tape interface {
	// Frame gives each frame once, in order, and none while the call is known to be encrypted. It must not keep the
	// slice. What came before is noise too if the call's last report says that it is encrypted or unverified.
	Frame(data []byte)
}

// losses is what a call has missed.
type losses struct {
	concealed, gaps int
	run, longestRun int
	unplayed        FrameNumber // before it had the floor
}

func (l *losses) note(isConcealed bool) {
	if !isConcealed {
		l.run = 0
		return
	}
	if l.run++; l.run == 1 {
		l.gaps++
	}
	l.concealed, l.longestRun = l.concealed+1, max(l.longestRun, l.run)
}

func (c *call) record(n FrameNumber) {
	switch t := c.talk; {
	case t.info.Encrypted:
	case t.stream.note(n) == nil:
		c.tape.Frame(t.stream.format.Silence())
	default:
		c.tape.Frame(t.stream.frames.get(n))
	}
}

// summary is the report of a call that is over.
func (c *call) summary() CallReport {
	t, report := c.talk, c.report()
	report.Ended, report.Format, report.Tape = c.ended, t.stream.format, c.tape
	report.Gaps, report.LongestGap = c.gaps, FrameNumber(c.longestRun).duration()
	report.Repaired, report.Origin = int(t.stream.repaired.Swap(0)), t.origin
	report.ID, report.First = t.name(c.part, c.first)
	report.Reception = c.reception()
	if r := report.Reception; t.copy.vote != nil && r != nil && len(r.Receivers) > 0 {
		report.Member, report.Origin = r.Receivers[0].Member, r.Receivers[0].Origin // racks differ on which was first
	}
	report.Unplayed = int(c.unplayed)
	for _, other := range t.copy.copies {
		report.Repaired = max(report.Repaired, int(other.stream.repaired.Swap(0)))
		if at := other.stream.first + other.offset; other.spliced > 0 && other.alignment == byClock && other.lentEnd > 0 && c.first < at && at < c.end {
			report.Splices++
			report.SplicedOut += other.spliced
		}
	}
	return report
}
