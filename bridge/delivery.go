package bridge

import (
	"slices"
	"time"
)

// A Delivery is what one member's sink was given of one call, and why not more.
type Delivery struct {
	Member string
	// Leg is that of the member's options.
	Leg   string
	Guest bool
	// Spans cover the call, concealed frames included, in order. A leg that had no sink on this rack has none.
	Spans []Span
	// Delay is the longest that a frame waited between its arrival and its sending.
	Delay time.Duration
	// LastSent is zero if nothing was.
	LastSent time.Time
	OffAir   OffAir
}

// A Span is the frames of a call from First up to End, which fared alike. The call's first frame is number zero.
type Span struct {
	First, End FrameNumber
	// Sent of them were. Missed says why the others were not, if there are any.
	Sent   FrameNumber
	Missed Miss
}

// A DeliveryObserver is an [Observer] that is told where talks went.
type DeliveryObserver interface {
	// Refused is given a talk of this rack's links that has ended and never had the floor. Delivered follows at once,
	// if it has frames.
	Refused(talk CallReport, why Miss)
	// Delivered follows CallEnded, when every listener is done with the call. It may come again for a member that takes
	// over from another after that. The observer may keep the deliveries.
	Delivered(call CallReport, deliveries []Delivery)
}

// A receipt is a tally that its listener is done with.
type receipt struct {
	member *Member
	tally  *tally
}

// audience is the listeners of a call.
type audience struct {
	// pending counts those that are not done with it.
	pending  int
	receipts []receipt
	// report is set when the call has ended.
	report     *CallReport
	isReported bool
}

// newTally makes the call wait for one more listener.
func (c *call) newTally() *tally {
	c.audience.pending++
	return &tally{cause: MissLeft}
}

// done takes the tally of a listener that will get no more of the call.
func (c *call) done(m *Member, t *tally) {
	c.audience.pending--
	if c.mixer == nil {
		c.audience.receipts = append(c.audience.receipts, receipt{m, t})
		c.reportDeliveries()
	}
}

func (c *call) reportDeliveries() {
	g, a := c.talk.group, &c.audience
	if a.report == nil || a.pending > 0 {
		return
	}
	if g.deliveries != nil {
		deliveries := make([]Delivery, 0, len(a.receipts))
		for _, r := range a.receipts {
			d := r.member.newDelivery(r.tally.spans(c.first, c.end))
			d.Delay, d.LastSent, d.OffAir = r.tally.delay, r.tally.lastSent, r.tally.offAir
			deliveries = append(deliveries, d)
		}
		if !a.isReported {
			deliveries = g.addAbsentMembers(g.addAbsentLegs(deliveries, c.talk, nil), c)
		}
		g.deliveries.Delivered(*a.report, deliveries)
	}
	a.receipts, a.isReported = nil, true
}

func (m *Member) newDelivery(spans []Span) Delivery {
	return Delivery{Member: m.options.Name, Leg: m.options.Leg, Guest: m.options.Guest, Spans: spans}
}

// addAbsentLegs adds a delivery with these spans for each leg that has no sink on this rack, and is not the talker's.
func (g *Group) addAbsentLegs(deliveries []Delivery, t *Talk, spans []Span) []Delivery {
	for _, m := range g.members {
		if m.options.Leg == "" || m.options.Guest || m.feed != nil || !t.addresses(m) {
			continue
		}
		isListed := func(d Delivery) bool { return d.Leg == m.options.Leg }
		hasSink := func(other *Member) bool { return other.feed != nil && other.sharesLeg(m) }
		if !slices.ContainsFunc(deliveries, isListed) && !slices.ContainsFunc(g.members, hasSink) {
			deliveries = append(deliveries, m.newDelivery(spans))
		}
	}
	return deliveries
}

// reportRefusal is for a talk that the group is done with. A copy or a monitor's is no talk of its own, and a link that
// announces a talk and sends nothing has been refused nothing.
func (g *Group) reportRefusal(t *Talk) {
	length := t.stream.end - t.stream.first
	if g.deliveries == nil || t.origin != "" || t.claim.grants > 0 || t.copy.isCopy() || t.copy.hasOutlived || t.claim.ban == banSurplus ||
		length == 0 && !t.options.Explicit || t.member.isOnlyMonitor() || t.echo.own.call != nil {
		return
	}
	why := Miss(t.claim.lostFor.String())
	if t.claim.isBanned() {
		why = Miss(t.claim.ban.dropReason().String())
	}
	report := t.report()
	report.ID, report.First = t.name(0, t.stream.first)
	report.Ended, report.Format, report.Frames, report.Reason = g.now, t.stream.format, int(length), Refused
	report.IsRefused = true
	g.deliveries.Refused(report, why)
	if length == 0 {
		return
	}

	spans := []Span{{End: length, Missed: why}}
	var deliveries []Delivery
	for _, m := range g.members {
		if m.feed != nil && t.addresses(m) {
			deliveries = append(deliveries, m.newDelivery(spans))
		}
	}
	g.deliveries.Delivered(report, g.addAbsentLegs(deliveries, t, spans))
}

// name returns the ID of one of the talk's calls, and the number that a frame has in the talk of that ID.
func (t *Talk) name(part int, n FrameNumber) (CallID, FrameNumber) {
	id := CallID{t.copy.lowestID(), part}
	for _, other := range t.copy.copies {
		if other.talk.id == id.Talk {
			return id, n - other.offset
		}
	}
	return id, n
}
