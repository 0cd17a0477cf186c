package fne

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

const (
	// remembered is how many messages back a repeat or a latecomer is recognised.
	remembered = 32
	// burstSlack is how far ahead of the clock a sender may be.
	burstSlack = time.Second
)

// A counter follows the sequence numbers of one stream.
type counter struct {
	newest uint16
	heard  time.Time // when newest arrived; zero before the first message
	seen   [remembered]mark
}

type mark struct {
	sequence, check uint16
	used            bool
}

// A verdict says how a sequence number fits those before it.
type verdict uint8

const (
	fits verdict = iota
	repeated
	// strange numbers are those of a sender that has started again, or does not count.
	strange
)

// judge returns how many messages after the newest this one lies, or before it if negative. Each holds so many
// frames.
func (c *counter) judge(e *envelope, frames bridge.FrameNumber, now time.Time) (int, verdict) {
	const half = lastSequence / 2
	step := (int(e.sequence)-int(c.newest)+lastSequence+half)%lastSequence - half
	length := time.Duration(frames) * codec.FrameDuration
	switch earlier := c.seen[e.sequence%remembered]; {
	case c.heard.IsZero():
		return 1, fits
	case earlier == mark{e.sequence, e.check, true}:
		return step, repeated
	case earlier.used && earlier.sequence == e.sequence, step <= -remembered,
		time.Duration(step)*length > now.Sub(c.heard)+burstSlack:
		return 1, strange
	}
	return step, fits
}

func (c *counter) note(e *envelope, step int, now time.Time) {
	c.seen[e.sequence%remembered] = mark{e.sequence, e.check, true}
	if step > 0 {
		c.newest, c.heard = e.sequence, now
	}
}
