package records

import (
	"cmp"
	"slices"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/delivery"
)

// This file makes one call of the records that all racks have of its pieces.

const (
	// minExtension frames are needed for a record to add to the one that heard most. Racks differ by a few.
	minExtension = 5
	// maxSplice is in frames. Records that are further apart are not of one call, whatever their IDs.
	maxSplice = 500
)

// held is a record as one rack has it.
type held struct {
	Call
	by string
	// at is where its first frame lies among those of the call's other records.
	at int64
}

func (h *held) end() int64 { return h.at + h.length() }

// copies has every record that racks have given of some calls.
type copies map[name][]*held

func (c copies) add(replies []reply) {
	for _, r := range replies {
		for _, call := range r.Calls {
			n := call.Key.name()
			if !slices.ContainsFunc(c[n], func(h *held) bool { return h.by == r.rack }) {
				c[n] = append(c[n], &held{Call: call, by: r.rack})
			}
		}
	}
}

// link returns what a record is a piece of, if any rack knows it to be one.
func (c copies) link(n name) *Link {
	for _, h := range c[n] {
		if h.Link != nil && h.Link.Head != n {
			return h.Link
		}
	}
	return nil
}

// maxLinks bounds the way from a piece to its head, on which racks that missed the first pieces add steps.
const maxLinks = 4

// head returns the first piece of the call that a record is of.
func (c copies) head(n name) name {
	for range maxLinks {
		if link := c.link(n); link != nil {
			n = link.Head
		}
	}
	return n
}

// calls joins the records. It leaves out the pieces whose head is not among them.
func (c copies) calls() []joined {
	pieces := map[name][]name{}
	for n := range c {
		if head := c.head(n); head != n {
			pieces[head] = append(pieces[head], n)
		}
	}
	var calls []joined
	for n := range c {
		if c.link(n) == nil {
			calls = append(calls, c.join(n, pieces[n]))
		}
	}
	return calls
}

// joined is the records of one call.
type joined struct {
	key     Key
	records []*held
	// segments are the call, in order.
	segments []segment
}

// A segment is the frames of a call that are taken from one record.
type segment struct {
	*held
	first, end int64
}

func (c copies) join(head name, pieces []name) joined {
	best := slices.MaxFunc(c[head], compareHeard)
	j := joined{key: best.Key}
	for _, h := range c[head] {
		j.key.Time = max(j.key.Time, h.Key.Time)
	}
	j.place(c[head], best, 0)
	slices.SortFunc(pieces, func(a, b name) int { return c[a][0].Key.compare(c[b][0].Key) })
	for _, n := range pieces {
		for _, h := range c[n] {
			isItsHead := func(other *held) bool { return h.Link != nil && other.by == h.by && other.Key.name() == h.Link.Head }
			if i := slices.IndexFunc(j.records, isItsHead); i >= 0 {
				j.place(c[n], h, j.records[i].startFor(h))
				break
			}
		}
	}
	j.cover(best)
	return j
}

// compareHeard prefers the rack that heard most of a call, and of equals the one whose own link heard it.
func compareHeard(a, b *held) int {
	oneIf := func(condition bool) int {
		if condition {
			return 1
		}
		return 0
	}
	return cmp.Or(cmp.Compare(oneIf(!a.Refused), oneIf(!b.Refused)), cmp.Compare(a.Frames, b.Frames), cmp.Compare(oneIf(a.Rack == a.by), oneIf(b.Rack == b.by)))
}

// startFor returns where a further piece lies. Frame numbers are exact, but only within one talk.
func (h *held) startFor(piece *held) int64 {
	if piece.Key.ID == h.Key.ID && piece.First != nil && h.First != nil {
		return h.at + *piece.First - *h.First
	}
	return h.at + piece.Link.Offset
}

// place adds the records of one piece, of which one is known to lie at a frame.
func (j *joined) place(records []*held, known *held, at int64) {
	for _, h := range records {
		if h.Refused != known.Refused {
			continue
		}
		if h.First != nil && known.First != nil {
			h.at = at + *h.First - *known.First
		} else { // a rack of the first release numbers no frames
			room := known.length() - h.length()
			h.at = at + min(max(int64(framesIn(h.Started.Sub(known.Started).Seconds())), min(room, 0)), max(room, 0))
		}
		j.records = append(j.records, h)
	}
}

// cover starts with one record, and adds what others have before and after it.
func (j *joined) cover(best *held) {
	j.segments = []segment{{best, best.at, best.end()}}
	for range j.records {
		first, end := j.segments[0].first, j.segments[len(j.segments)-1].end
		var before, after *held
		for _, h := range j.records {
			if h.length() < minExtension {
				continue
			}
			if h.at <= first-minExtension && h.end() > first-maxSplice && (before == nil || min(h.end(), first) > min(before.end(), first)) {
				before = h
			}
			if h.end() >= end+minExtension && h.at < end+maxSplice && (after == nil || max(h.at, end) < max(after.at, end)) {
				after = h
			}
		}
		if before != nil {
			j.segments = slices.Insert(j.segments, 0, segment{before, before.at, min(before.end(), first)})
		}
		if after != nil {
			j.segments = append(j.segments, segment{after, max(after.at, end), after.end()})
		}
	}
}

// record has at most so many deliveries.
func (j *joined) record(most int) api.CallRecord {
	r := j.segments[0].CallRecord
	r.ID = j.key.name().String()
	for i, s := range j.segments[1:] {
		before, frames := j.segments[i], int(s.end-s.first)
		concealed := min(s.Concealed*frames/int(s.length()), frames)
		r.Frames, r.Concealed = r.Frames+frames-concealed, r.Concealed+concealed
		r.Gaps, r.LongestGapSeconds = r.Gaps+min(s.Gaps, concealed), max(r.LongestGapSeconds, s.LongestGapSeconds)
		r.Ended, r.Reason, r.Emergency = s.Ended, s.Reason, r.Emergency || s.Emergency
		if s.first > before.end || s.Key.ID != before.Key.ID {
			r.Splices, r.SplicedSeconds = r.Splices+s.Splices+1, r.SplicedSeconds+s.SplicedSeconds+secondsIn(int(s.first-before.end))
		}
	}
	if first := j.segments[0]; len(j.segments) > 1 {
		r.Frames -= int(first.held.end() - first.end) // which the next segment has too
	}
	r.Seconds, r.RecordedSeconds = secondsIn(r.Frames+r.Concealed), 0

	var ranges []delivery.Range
	for _, s := range j.segments {
		ranges = append(ranges, delivery.Range{First: bridge.FrameNumber(s.first), End: bridge.FrameNumber(s.end)})
		if tapes := j.tapesOf(s); len(tapes) > 0 {
			r.RecordedSeconds += secondsIn(int(tapes[0].recordedIn(s)))
		}
	}
	var accounts []delivery.Placed
	for _, h := range j.records {
		r.Repaired, r.Encrypted = max(r.Repaired, h.Repaired), r.Encrypted || h.Encrypted
		for i := range h.Accounts {
			accounts = append(accounts, delivery.Placed{Account: &h.Accounts[i], Rack: h.by, At: bridge.FrameNumber(h.at)})
		}
		r.MoreDeliveries = max(r.MoreDeliveries, h.MoreDeliveries)
	}
	if r.Encrypted {
		r.RecordedSeconds = 0
	}
	r.Deliveries = delivery.Merge(accounts, ranges)
	if excess := len(r.Deliveries) - most; excess > 0 {
		r.Deliveries, r.MoreDeliveries = r.Deliveries[:most], r.MoreDeliveries+excess
	}
	return r
}

// recordedIn is how many of a segment's frames the record's tape has, at most.
func (h *held) recordedIn(s segment) int64 {
	return min(min(h.end(), s.end)-max(h.at, s.first), int64(framesIn(h.RecordedSeconds)))
}

// tapesOf returns the records that have voice of a segment, the one with most first.
func (j *joined) tapesOf(s segment) []*held {
	tapes := slices.DeleteFunc(slices.Clone(j.records), func(h *held) bool { return h.recordedIn(s) <= 0 || h.Codec != s.Codec })
	slices.SortStableFunc(tapes, func(a, b *held) int { return cmp.Compare(b.recordedIn(s), a.recordedIn(s)) })
	return tapes
}
