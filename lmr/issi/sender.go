package issi

import (
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

const (
	// A backlog leaves with frameGap between frames, after a first burstFrames at once.
	frameGap    = 15 * time.Millisecond
	burstFrames = 6
	// An end is sent endCopies times, endGap apart.
	endCopies = 4
	endGap    = 20 * time.Millisecond
	// maxQueued bounds the spurts that wait for an RFSS which is behind.
	maxQueued = 8
)

var faultBehind = drop.New(link.Limit, "voice for an RFSS that is more than 5 s, or 8 spurts, behind")

// An outgoing is a spurt of ours, which each session sends at its own pace.
type outgoing struct {
	history *history
	// The frames from first up to limit may be sent.
	first, limit bridge.FrameNumber
	// isCut means that an RFSS which is behind is not to be sent the rest.
	isOver, isCut bool

	talker  talker
	options serviceOptions
	// header is that of the superframe with frame headerAt.
	header    headerWord
	headerAt  bridge.FrameNumber
	hasHeader bool
	// except and only are those of bridge.CallInfo.
	except, only uint64
}

func (o *outgoing) isFor(r *rfss) bool {
	return !r.isReplay() && r.sender != o.except && (o.only == 0 || o.only == r.sender)
}

// A cursor is a session's place in a spurt.
type cursor struct {
	*outgoing
	next               bridge.FrameNumber
	hasBegun, hasVoice bool
}

// sending is the side of a session that does.
type sending struct {
	// queue has the spurt that is being sent, and then those that wait.
	queue []cursor
	// number is that of the latest spurt.
	number  spurtNumber
	isMuted bool
	// frameAt is when the next frame may leave.
	frameAt time.Time
	// end is sent endsLeft more times, the next at endAt.
	end      packet
	endsLeft int
	endAt    time.Time

	sequence  uint16
	timestamp uint32
	buffer    [128]byte
}

// nextSpurt numbers one: odd from 3 at the home, and even from 2 at a serving RFSS.
func (s *session) nextSpurt() spurtNumber {
	out := &s.sending
	if out.number == 0 && s.isHome() {
		out.number = 1
	}
	if out.number = (out.number + 2) % spurtNumbers; out.number == 0 {
		out.number = 2
	}
	out.isMuted, out.endsLeft = false, 0
	return out.number
}

func (s *session) enqueue(o *outgoing, from bridge.FrameNumber) {
	out := &s.sending
	if !o.isFor(s.rfss) && s.isHome() {
		return
	}
	if len(out.queue) == maxQueued {
		out.queue = slices.Delete(out.queue, 1, 2)
		faultBehind.Count(s.group.module.env.Monitor, s.rfss.addr, time.Now())
	}
	out.queue = append(out.queue, cursor{outgoing: o, next: from})
}

// pump sends what is ready and due.
func (s *session) pump(now time.Time) {
	out := &s.sending
	for s.isOpen() && len(out.queue) > 0 {
		c := &out.queue[0]
		if !c.hasBegun && s.isHome() {
			s.send(&packet{kind: kindStart, options: c.options, spurt: s.nextSpurt(), talker: c.talker})
		}
		c.hasBegun, s.active = true, now
		if !c.isCut && !s.sendFrames(c, now) {
			s.schedule()
			return
		}
		if !c.isOver {
			return
		}
		s.endSpurt(out.number, c.options, now)
		out.queue = slices.Delete(out.queue, 0, 1)
	}
}

// sendFrames reports whether it has sent all that the spurt has so far. A frame that was lost stays lost.
func (s *session) sendFrames(c *cursor, now time.Time) bool {
	out := &s.sending
	if oldest := c.limit - heldFrames; c.next < oldest {
		c.next = oldest
		faultBehind.Count(s.group.module.env.Monitor, s.rfss.addr, now)
	}
	for ; c.next < c.limit; c.next++ {
		block := c.history.get(c.next)
		if block == nil || out.isMuted {
			continue
		}
		if now.Before(out.frameAt) {
			return false
		}
		if rested := now.Add(-burstFrames * frameGap); out.frameAt.Before(rested) {
			out.frameAt = rested
		}
		out.frameAt = out.frameAt.Add(frameGap)
		p := packet{kind: kindProgress, options: c.options, spurt: out.number, talker: c.talker}
		p.voice[0], p.frames = block, 1
		// The header goes with the first frame, since NIST's tool cannot pass on a progress that has none.
		if !c.hasVoice && c.hasHeader && c.next/p25ldu.Superframe == c.headerAt/p25ldu.Superframe {
			p.header = &c.header
		}
		c.hasVoice = true
		s.send(&p)
		out.timestamp += codec.FrameSamples
	}
	return true
}

func (s *session) endSpurt(number spurtNumber, options serviceOptions, now time.Time) {
	out := &s.sending
	s.claim, out.isMuted = claim{outranked: s.claim.outranked}, false
	out.end, out.endsLeft, out.endAt = packet{kind: kindEnd, options: options, spurt: number}, endCopies, now
	s.repeatEnd(now)
	s.schedule()
}

func (s *session) repeatEnd(now time.Time) {
	if out := &s.sending; out.endsLeft > 0 && !now.Before(out.endAt) {
		s.send(&out.end)
		out.endsLeft--
		out.endAt = now.Add(endGap)
	}
}

// takeMute stops or resumes the voice of the spurt that is being sent. A heartbeat shows that it has been obeyed.
func (s *session) takeMute(p *packet, now time.Time) {
	out := &s.sending
	if len(out.queue) > 0 || s.claim.state != floorIdle {
		out.isMuted = p.kind == kindMute
	}
	s.sendHeartbeat(kindHeartbeat, now)
}

func (s *session) send(p *packet) {
	const homeSource, servingSource = 1, 2
	out, source := &s.sending, uint32(servingSource)
	if !s.isOpen() {
		return
	}
	if s.isHome() {
		source = homeSource
	}
	p.sequence = out.sequence
	out.sequence++
	s.group.module.ports[s.media.port].Send(p.appendTo(out.buffer[:0], out.timestamp, source), s.media.far)
}
