package records

import (
	"database/sql"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
)

// A call that breaks off, because its rack, its module or its link has gone, may go on a moment later as a new talk. That
// is written as a further piece of the same call, and a search joins the pieces.
const (
	// maxBreak is the longest time between two pieces.
	maxBreak = 5 * time.Second
	// ownParts and the numbers above it name a piece that has the ID of the piece before it. That happens on a rack
	// whose copy of a talk timed out while the rack that hears it was stalled.
	ownParts = 1 << 20
)

// A Link says which call a record is a further piece of.
type Link struct {
	Head name `json:"head"`
	// Offset is how many frames after the head's start it starts.
	Offset int64 `json:"offset"`
}

func (c *Call) length() int64 { return int64(c.Frames + c.Concealed) }

func (c *Call) isBrokenOff() bool {
	return !c.Refused && !c.Private && (c.Reason == bridge.TimedOut.String() || c.Reason == bridge.Removed.String())
}

type talker struct {
	talkGroup bridge.GroupID
	source    bridge.RadioID
}

// brokenOff has the latest call of each talker, if that has just broken off.
type brokenOff map[talker]*Call

// link makes a new record a piece of the call that it carries on, if there is one.
func (b brokenOff) link(c *Call) {
	if c.Refused || c.Private {
		return
	}
	who := talker{c.TalkGroup, c.Source}
	if before := b[who]; before != nil && before != c && c.carriesOn(before) {
		link := Link{Head: before.Key.name()}
		if before.Link != nil {
			link = *before.Link
		}
		link.Offset += max(before.length(), int64(framesIn(c.Started.Sub(before.Started).Seconds())))
		if c.Link = &link; c.Key.ID == before.Key.ID && c.Key.Part <= before.Key.Part {
			c.Key.Part = max(ownParts, before.Key.Part+1)
		}
	}
	if delete(b, who); c.isBrokenOff() {
		b[who] = c
	}
}

// carriesOn leaves alone a radio that fades, and is heard again by the same receiver: that may be its next over.
func (c *Call) carriesOn(before *Call) bool {
	isSameTalk := c.Key.ID == before.Key.ID
	hasMoved := c.Rack != before.Rack || c.Member != before.Member || before.Reason == bridge.Removed.String()
	isSameTalker := c.Source != 0 || c.wasHeardBy(before.Member) || before.wasHeardBy(c.Member)
	return c.Codec == before.Codec && c.Started.After(before.Started) && c.Started.Sub(before.Ended) <= maxBreak &&
		(isSameTalk || hasMoved && isSameTalker)
}

func (c *Call) wasHeardBy(member string) bool {
	return c.Member == member || slices.ContainsFunc(c.Receivers, func(r api.Receiver) bool { return r.Member == member })
}

// forget keeps a call for as long as the piece after it may last.
func (b brokenOff) forget(now time.Time) {
	for who, c := range b {
		if now.Sub(c.Ended) > longestCall {
			delete(b, who)
		}
	}
}

// load finds the calls that a restart has broken off.
func (b brokenOff) load(db *sql.DB, now time.Time) error {
	rows, err := db.Query(`SELECT `+callsTable.key()+`, `+callColumns+` FROM calls WHERE started >= ? AND ended >= ? ORDER BY started`,
		now.Add(-longestCall).UnixMicro(), now.Add(-maxBreak).UnixMicro())
	if err != nil {
		return err
	}
	defer rows.Close() //nolint:errcheck // Err has it
	r := reading{answer: &Answer{}}
	for rows.Next() {
		if err := r.call(rows); err != nil {
			return err
		}
	}
	for _, c := range r.answer.Calls {
		if c.isBrokenOff() {
			b[talker{c.TalkGroup, c.Source}] = &c
		}
	}
	return rows.Err()
}
