package dmrd

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrrepair"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

const (
	// relayDepth is how many bursts can wait for the floor or for a missing one: 3.8 s.
	relayDepth = 64
	// maxOpening bounds the headers that are passed on: three voice headers and a PI header.
	maxOpening = 4
)

// A relay passes a stream on with its bursts untouched, as far as the talk has the floor and is in order. Only
// the stream ID, the slot and the station change.
type relay struct {
	to          *Link
	mayAnnounce bool
	standIn     dmr.ID       // as in a path
	private     *privateCall // nil in a group call

	mu         sync.Mutex
	out        dmrstream.Outgoing
	packet     dmrstream.Packet // the last one sent
	embedded   dmr.Embedded     // the stand-in's, for this superframe
	opening    []dmrstream.Packet
	terminator *dmrstream.Packet
	bursts     [relayDepth]struct {
		end    dmrstream.Position // one past its position, so that zero is none
		packet dmrstream.Packet
	}
	next     dmrstream.Position
	recorder dmrrepair.Recorder
	covered  bool // by the group's repair policy
	// open means that the talk has the floor, and started that a header has gone out since.
	open, started bool
}

func (r *relay) describe(s *dmrstream.Signalling) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.out.Call, r.out.Cipher = s.Call, s.Cipher
	r.out.Call.Source = cmp.Or(r.standIn, s.Call.Source)
	r.out.Announcement = r.mayAnnounce && s.Call.Service&dmr.Broadcast != 0
}

func (r *relay) cover(covered bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.covered = covered
}

// putOpening takes a header or PI header that came before the voice.
func (r *relay) putOpening(p *dmrstream.Packet, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.opening) == maxOpening || p.Kind == dmrstream.PIHeader && len(r.opening) == 0 {
		return
	}
	r.opening = append(r.opening, *p)
	if r.open {
		r.send(p, now)
	}
}

func (r *relay) putVoice(at dmrstream.Position, p *dmrstream.Packet) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if held := &r.bursts[at%relayDepth]; held.end <= at {
		held.end, held.packet = at+1, *p
	}
}

func (r *relay) putTerminator(p dmrstream.Packet) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.terminator = &p
}

func (r *relay) Open(first bridge.FrameNumber, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.out.ID, r.out.Opened = dmrstream.NewStreamID(), now
	r.to.sent.add(r.out.ID)
	r.open, r.next = true, dmrstream.Position((first+dmr.BurstFrames-1)/dmr.BurstFrames)
	for i := range r.opening {
		r.send(&r.opening[i], now)
	}
}

func (r *relay) Advance(next bridge.FrameNumber, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for ; (r.next + 1).FirstFrame() <= next; r.next++ {
		held := &r.bursts[r.next%relayDepth]
		if held.end != r.next+1 {
			continue // a repeater sees the gap in the letters, and fills it
		}
		if !r.started {
			opening, count := r.out.Opening(held.packet.Sequence)
			for i := range count {
				r.send(&opening[i], now)
			}
		}
		if r.send(&held.packet, now) {
			r.recorder.Keep(&r.packet, r.next, r.covered, now)
			if r.private != nil && r.out.Missed == "" {
				r.private.isDelivered.Store(true)
			}
		} else if r.out.Call.Private {
			r.to.options.Env.Monitor.Drop(link.Busy, netip.AddrPort{}, "the called radio's slot is taken, or its link is down", now)
		}
	}
}

func (r *relay) Close(_ bridge.EndReason, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.started {
		terminator := r.out.Terminator(r.packet.Sequence + 1)
		if r.terminator != nil {
			terminator = *r.terminator
		}
		r.send(&terminator, now)
	}
	r.to.sent.end(r.out.ID, now)
	r.recorder.Stop(now)
	// If the floor comes back, the header must tell what has been learnt since.
	r.open, r.started, r.opening = false, false, nil
}

func (r *relay) send(p *dmrstream.Packet, now time.Time) bool {
	r.packet, r.started = *p, true
	r.packet.Stream, r.packet.Slot = r.out.ID, r.out.Slot
	if r.standIn != 0 {
		r.rename(&r.packet)
	}
	return r.to.options.Outlet.Send(&r.out, &r.packet, now)
}

// rename puts the stand-in wherever a packet names its talker. An alias goes with the link control that held it.
func (r *relay) rename(p *dmrstream.Packet) {
	p.Source = r.standIn
	switch lc, letter := r.out.Call.LC(), p.Kind.Letter(); {
	case p.Kind == dmrstream.Header:
		p.Burst = lc.Header(r.out.Colour)
	case p.Kind == dmrstream.Terminator:
		p.Burst = lc.Terminator(r.out.Colour)
	case p.Kind.IsVoice() && letter >= dmr.B && letter <= dmr.E:
		if letter == dmr.B || r.embedded == (dmr.Embedded{}) {
			r.embedded = lc.Embed()
		}
		p.Burst.SetSignalling(dmr.EMB{Colour: r.out.Colour, Part: letter.Part()}, r.embedded[letter-dmr.B])
	}
}

// privateStandIn is the source of a private call that has no valid one. Such a call has no leg, so that of the lowest
// talk group on its slot serves, or else on the other slot.
func (l *Link) privateStandIn(slot lmr.Slot) dmr.ID {
	var onSlot, onOther []bridge.RadioID
	for _, leg := range slices.SortedFunc(maps.Keys(l.defaultSources), func(a, b lmr.Address) int { return cmp.Compare(a.TalkGroup, b.TalkGroup) }) {
		if leg.Slot == slot {
			onSlot = append(onSlot, l.defaultSources[leg])
		} else {
			onOther = append(onOther, l.defaultSources[leg])
		}
	}
	return airID(append(onSlot, onOther...)...)
}
