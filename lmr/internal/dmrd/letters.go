package dmrd

import (
	"time"

	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// voice takes a burst of voice, under the letter that its timing calls for. An encrypted call keeps its letters, since
// the key stream runs with them.
func (s *stream) voice(p *dmrstream.Packet, now time.Time) *drop.Cause {
	s.release(p, now)
	if s.Signalling.Call.Service&dmr.Privacy != 0 {
		return s.place(p, p, now)
	}
	letter, isJudged := s.lettering.Judge(&s.Order, p, now)
	if !isJudged {
		s.LastHeard = now
		return nil
	}
	return s.place(s.withLetter(p, letter), p, now)
}

// release places the burst that has waited for the next, if there is one. next is nil at the end of the call.
func (s *stream) release(next *dmrstream.Packet, now time.Time) {
	if held, letter := s.lettering.Release(&s.Order, next); held != nil {
		s.place(s.withLetter(held, letter), held, now).Count(s.link.options.Env.Monitor, s.Origin.Addr, now)
	}
}

// withLetter gives a burst that needs another letter the signalling for it, which is the call's link control.
func (s *stream) withLetter(p *dmrstream.Packet, letter dmr.Letter) *dmrstream.Packet {
	if p.Kind.Letter() == letter {
		return p
	}
	out := dmrstream.Outgoing{Colour: s.link.sending.Load().colour}
	frames, embedded := p.Burst.Frames(), s.Signalling.Call.LC().Embed()
	s.relettered = *p
	s.relettered.Kind, s.relettered.Burst = dmrstream.Voice(letter), out.Voice(letter, 0, &frames, &embedded).Burst
	return &s.relettered
}
