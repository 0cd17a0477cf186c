package usrp

import (
	"hash/crc32"
	"time"

	"github.com/roipd/roipd/codec"
)

const (
	// remembered is how many packets back a repeat or a latecomer is recognised.
	remembered = 64
	// burstSlack is how far a sender may run ahead of the clock: P25 sources send up to two LDUs at once.
	burstSlack = 18
	// A sender that never counts sends identical packets in silence. Only those within echoTime are copies.
	echoTime = 10 * time.Millisecond
	// After an unkey, the last few packets of the call are stragglers for this long, and not a new call.
	stragglerTime    = 200 * time.Millisecond
	stragglerPackets = 8
)

// order judges the sequence numbers of one call. Senders restart them at will and some never count, so a number
// that makes no sense only means "next".
type order struct {
	newest uint32
	heard  time.Time // when newest arrived; zero before the first packet
	counts bool      // the sender has been seen to count
	reused bool      // a number has come twice
	// asides counts the packets without voice that took the numbers after newest.
	asides int32
	seen   [remembered]fingerprint
}

type fingerprint struct {
	sequence, sum uint32
	used          bool
}

func fingerprintOf(p packet) fingerprint {
	return fingerprint{p.sequence, crc32.ChecksumIEEE(p.payload), true}
}

// step says where a packet with voice belongs: 1 is next, more leaves a gap, and a negative step is that many
// packets before the newest. It is 0 for a repeat.
func (o *order) step(p packet, now time.Time) int32 {
	mark, earlier := fingerprintOf(p), o.seen[p.sequence%remembered]
	step, elapsed := int32(p.sequence-o.newest), now.Sub(o.heard)
	o.seen[p.sequence%remembered] = mark
	switch {
	case o.heard.IsZero():
		step = 1
	case mark == earlier && (o.counts || !o.reused || elapsed < echoTime):
		o.reused = true
		return 0
	case earlier.used && earlier.sequence == p.sequence:
		step, o.reused = 1, true
	case step <= -remembered, int64(step) > int64(elapsed/codec.FrameDuration)+burstSlack:
		step = 1
	case step < 0:
		return step
	default:
		o.counts = true
		step = max(step-o.asides, 1)
	}
	o.newest, o.heard, o.asides = p.sequence, now, 0
	return step
}

// aside notes a packet without voice, whose number is no loss.
func (o *order) aside(p packet) {
	if p.sequence == o.newest+uint32(o.asides)+1 && o.asides < remembered {
		o.asides++
	}
}

// skipsOne reports whether exactly one packet is missing before this one.
func (o *order) skipsOne(p packet) bool { return o.counts && p.sequence == o.newest+uint32(o.asides)+2 }

// straggles reports whether a packet belongs to the call that an unkey with the given number has just ended.
func (o *order) straggles(p packet, unkeySequence uint32, now time.Time) bool {
	if !o.counts || now.Sub(o.heard) > stragglerTime {
		return false
	}
	if earlier := o.seen[p.sequence%remembered]; earlier.used && earlier.sequence == p.sequence {
		return o.newest-p.sequence < stragglerPackets && earlier == fingerprintOf(p)
	}
	return unkeySequence-o.newest <= stragglerPackets && unkeySequence-p.sequence-1 < stragglerPackets
}
