package cluster

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/roipd/roipd/bridge"
)

// A message is its kind and then fields: numbers as unsigned varints, and text and bytes behind their length.
// A reader ignores kinds that it does not know and fields beyond those that it does, which is how later
// versions add to them.
type kind byte

const (
	kindRack       kind = iota + 1 // flags (ready, draining, takes logins from the shared table)
	kindModule                     // name, state, up, peers, reason
	kindClaim                      // group, leg, module or ""
	kindDrain                      // module or "", on
	kindLogins                     // module, flags (first part, last part), logins
	kindTalk                       // talk, group, member, format, sender, turn, flags (explicit, guest, half duplex, may announce, roams), priority; optional: peer, superframe
	kindInfo                       // talk, timeout in ms, info
	kindFrame                      // talk, number, kind, data; optional: quality
	kindEnd                        // talk, reason
	kindFloor                      // group, talk, member, info, priority, flags (holds, announcement, steady); optional: why it ended, frames
	kindCheckpoint                 // group, stream, checkpoint
	kindSent                       // group, leg, talk, frame
	kindRequest                    // group, stream, asker, RTCP
	kindAlias                      // talk, the talk that it is played as, its frame there that is zero here
	kindRevoke                     // group, talk
	kindProceed                    // group, talk
	kindLetter                     // bytes of the units' own
	kindSteer                      // group, leg, module or "", for how many ms
	kindLack                       // group, leg, module, whether the module lacks the leg
	kindApart                      // whether the sender acts without the receiver
	kindLink                       // rack, the rack that relays to it or "", flags (spare address, thin), the rack whose spare address is down or ""
	kindFollow                     // group, flags (has guests in it, wants kindFollowed)
	kindFollowed                   // group; it comes after the start of every talk in progress
	kindQueue                      // group, talks that wait for the floor
	kindCutOff                     // group, a talk that the link has, or may have, no room for
	kindMissed                     // group, that talk, a guest that misses it
)

type writer []byte

func (w writer) start(k kind) writer    { return append(w[:0], byte(k)) }
func (w writer) number(n uint64) writer { return binary.AppendUvarint(w, n) }
func (w writer) bytes(b []byte) writer  { return append(w.number(uint64(len(b))), b...) }

func (w writer) text(s string) writer {
	s = cut(s, maxText)
	return append(w.number(uint64(len(s))), s...)
}

func (w writer) flags(flags ...bool) writer {
	var bits uint64
	for i, flag := range flags {
		if flag {
			bits |= 1 << i
		}
	}
	return w.number(bits)
}

func (w writer) info(c *bridge.CallInfo) writer {
	return w.number(uint64(c.Source)).number(uint64(c.Destination)).text(c.Alias).
		flags(c.Emergency, c.Broadcast, c.SourcePending, c.Unverified, c.Encrypted).bytes(c.Cipher[:])
}

// quality is left out if nothing is known.
func (w writer) quality(q bridge.Quality) writer {
	if q == (bridge.Quality{}) {
		return w
	}
	return w.number(uint64(q.BitErrors)).number(uint64(q.BitsChecked)).number(uint64(uint16(-q.RSSI))).flags(q.IsUnproven)
}

// A reader gives zeros once it has run out, and is then broken.
type reader struct {
	rest   []byte
	broken bool
}

func (r *reader) number() uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 {
		r.rest, r.broken = nil, true
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

// upTo reads a number that must not be greater than most.
func (r *reader) upTo(most uint64) uint64 {
	n := r.number()
	if n > most {
		r.broken = true
		return 0
	}
	return n
}

func (r *reader) bytes() []byte {
	size := r.number()
	if size > uint64(len(r.rest)) {
		r.rest, r.broken = nil, true
		return nil
	}
	b := r.rest[:size]
	r.rest = r.rest[size:]
	return b
}

func (r *reader) text() string { return string(r.bytes()) }

func (r *reader) flags(flags ...*bool) {
	bits := r.number()
	for i, flag := range flags {
		*flag = bits>>i&1 != 0
	}
}

func (r *reader) group() bridge.GroupID     { return bridge.GroupID(r.number()) }
func (r *reader) talk() bridge.TalkID       { return bridge.TalkID(r.number()) }
func (r *reader) frame() bridge.FrameNumber { return bridge.FrameNumber(r.upTo(1 << 48)) }
func (r *reader) duration() time.Duration   { return time.Duration(r.upTo(1<<32)) * time.Millisecond }

// hasMore reports whether the sender is recent enough to have added the fields that follow.
func (r *reader) hasMore() bool { return len(r.rest) > 0 }

func (r *reader) quality() (q bridge.Quality) {
	if r.hasMore() {
		q.BitErrors, q.BitsChecked, q.RSSI = uint16(r.upTo(math.MaxUint16)), uint16(r.upTo(math.MaxUint16)), -int16(r.upTo(math.MaxUint16))
		r.flags(&q.IsUnproven)
	}
	return q
}

func (r *reader) info() (c bridge.CallInfo) {
	c.Source, c.Destination, c.Alias = bridge.RadioID(r.number()), r.group(), r.text()
	r.flags(&c.Emergency, &c.Broadcast, &c.SourcePending, &c.Unverified, &c.Encrypted)
	copy(c.Cipher[:], r.bytes())
	return c
}
