package ipsc

import (
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// callMemory is how long after a call's last packet one with other IDs still continues it.
const callMemory = time.Second

var (
	faultNoCall   = drop.New(link.Stale, "the packet's call is over")
	faultHeader   = drop.New(link.Malformed, "the link control of a header is damaged")
	faultAlias    = drop.New(link.Stale, "the packet is part of a call whose start was missed, and has an alias for its IDs")
	faultNoLetter = drop.New(link.Stale, "the burst could be C or D, and none before it tells which")
)

// An engine is a dmrd.Link.
type engine interface {
	Receive(p *dmrstream.Packet, from dmrstream.Origin, now time.Time)
	ReceiveLC(lc dmr.LC, p *dmrstream.Packet, from dmrstream.Origin, now time.Time)
}

// A receiver makes streams of what one node sends on one slot.
//
// A repeater takes a talker alias in the embedded link control for that of a new call, whose IDs are the alias's
// letters. So a voice call is known by its node and slot, and only a link control of voice can begin another.
type receiver struct {
	engine engine
	from   dmrstream.Origin
	// colour is the last that a slot type has given.
	colour dmr.ColourCode
	call   call
	// alias is what the last header with an alias had for IDs.
	alias   parties
	message struct {
		label
		stream dmrstream.StreamID
		isOver bool
	}
	out dmrstream.Packet // kept here because it escapes to the engine
}

// A call is the voice call that a receiver has heard last.
type call struct {
	dmr.Call
	stream    dmrstream.StreamID
	isOver    bool
	lastHeard time.Time
	strength  uint8
	numbering
	// lc is the last link control that the engine was told.
	lc dmr.LC
	// letter and voiced are the letter and the number of its newest burst, if it hasVoice.
	hasVoice bool
	letter   dmr.Letter
	voiced   uint16
}

func (c *call) parties() parties { return parties{c.Source, c.Destination} }

// isOpen reports whether a packet can continue the call.
func (c *call) isOpen(p *packet, now time.Time) bool {
	memory := callMemory
	if p.label == c.present.label {
		memory = dmrstream.Timeout
	}
	return c.stream != 0 && !c.isOver && now.Sub(c.lastHeard) < memory
}

// isStraggler reports whether the call's terminator has overtaken the packet.
func (c *call) isStraggler(p *packet, now time.Time) bool {
	return c.isOver && p.label == c.present.label && now.Sub(c.lastHeard) < callMemory && c.isBehind(p)
}

func (r *receiver) take(p *packet, now time.Time) *drop.Cause {
	if p.block.hasSlotType {
		r.colour = p.block.colour
	}
	switch {
	case p.kind == kindNothing, p.kind == kindStrength:
		return nil
	case !p.isVoice():
		r.data(p, now)
		return nil
	case p.kind == kindHeader:
		return r.header(p, now)
	case p.kind == kindTerminator:
		return r.terminator(p, now)
	}
	if fault := r.join(p, now); fault != nil {
		return fault
	}
	if p.kind == kindPIHeader {
		r.send(p, dmrstream.PIHeader, r.hear(p, now), p.block.Burst(r.colour), now)
		return nil
	}
	return r.voice(p, now)
}

func (r *receiver) header(p *packet, now time.Time) *drop.Cause {
	c := &r.call
	lc, ok := p.block.linkControl()
	named, isCall := lc.Call()
	isOwn := ok && isCall && p.names(named)
	switch isOpen := c.isOpen(p, now); {
	case isOwn && (!isOpen || p.parties != c.parties()):
		r.begin(p, named, now)
	case isOpen && isOwn && !c.hasVoice:
		c.Service |= named.Service
		r.send(p, dmrstream.Header, r.hear(p, now), c.LC().Header(r.colour), now)
	case isOpen && ok:
		r.hear(p, now)
		r.learn(p, lc, now)
	case ok && !isCall:
		r.alias = p.parties
		return faultAlias
	default:
		return faultHeader
	}
	return nil
}

// names reports whether a link control has the packet's own IDs.
func (p *packet) names(c dmr.Call) bool { return p.parties == parties{c.Source, c.Destination} }

// join finds or begins the call of a packet that is neither a header nor a terminator.
func (r *receiver) join(p *packet, now time.Time) *drop.Cause {
	c := &r.call
	named, isCall := p.voice.lc.Call()
	isNamed := p.voice.hasLC && !p.voice.isDoubtful && isCall && p.names(named)
	switch isOpen := c.isOpen(p, now); {
	case isNamed && isOpen && p.parties != c.parties():
	case isOpen, c.isStraggler(p, now):
		return nil
	case isNamed:
	case p.parties == r.alias && r.alias != parties{}:
		return faultAlias
	default:
		named = dmr.Call{Source: p.source, Destination: p.destination}
	}
	// Every packet says whether its call is encrypted, so listeners need not wait for the link control.
	r.begin(p, named, now)
	return nil
}

// begin starts a call with a header.
func (r *receiver) begin(p *packet, named dmr.Call, now time.Time) {
	c := &r.call
	if c.stream != 0 && !c.isOver && now.Sub(c.lastHeard) < dmrstream.Timeout {
		r.end(p, c.newest+1, now)
	}
	named.Private = p.isPrivate()
	if p.isEncrypted {
		named.Service |= dmr.Privacy
	}
	*c = call{Call: named, stream: dmrstream.NewStreamID(), lc: named.LC(), lastHeard: now, numbering: newNumbering(p)}
	number := r.hear(p, now)
	if p.kind != kindHeader {
		number--
	}
	r.send(p, dmrstream.Header, number, c.lc.Header(r.colour), now)
}

// terminator ends the call whatever its IDs are, which may be an alias. The flag for the last packet ends nothing,
// since a weak signal sets it in mid-call.
func (r *receiver) terminator(p *packet, now time.Time) *drop.Cause {
	c := &r.call
	if !c.isOpen(p, now) {
		return faultNoCall
	}
	lc, ok := p.block.linkControl()
	if named, isCall := lc.Call(); ok && isCall && named.Source == c.Source {
		c.Service |= named.Service
	}
	r.end(p, r.hear(p, now), now)
	return nil
}

func (r *receiver) end(p *packet, number uint16, now time.Time) {
	r.call.isOver = true
	r.send(p, dmrstream.Terminator, number, r.call.LC().Terminator(r.colour), now)
}

func (r *receiver) voice(p *packet, now time.Time) *drop.Cause {
	c, v := &r.call, &p.voice
	number := r.hear(p, now)
	ahead := int16(number - c.voiced)
	letter, ok := c.letterOf(v, ahead)
	if !ok {
		return faultNoLetter
	}
	if !c.hasVoice || ahead > 0 {
		c.hasVoice, c.letter, c.voiced = true, letter, number
	}
	r.send(p, dmrstream.Voice(letter), number, v.burst(letter, r.colour, c.Service&dmr.Privacy != 0), now)
	if v.hasLC && !v.isDoubtful {
		r.learn(p, v.lc, now)
	}
	return nil
}

// letterOf places a burst that lies so many packets after the newest. A repeater may miss an A without a gap in its
// numbers, and may start a superframe out of step. The EMB comes last, since it is the first to be damaged.
func (c *call) letterOf(v *voice, ahead int16) (dmr.Letter, bool) {
	counted := dmr.Letter(dmrstream.Modulo(dmrstream.Position(c.letter) + dmrstream.Position(ahead)))
	switch {
	case v.isSync:
		return dmr.A, true
	case v.hasLC:
		return dmr.E, true
	case c.hasVoice && counted != dmr.A:
		return counted, true
	}
	for _, letter := range [...]dmr.Letter{dmr.B, dmr.E, dmr.F} {
		if letter.Part() == v.emb.Part {
			return letter, true
		}
	}
	return 0, false
}

// hear returns the number of a packet of the call.
func (r *receiver) hear(p *packet, now time.Time) uint16 {
	c := &r.call
	number := c.number(p, now.Sub(c.lastHeard))
	c.lastHeard = now
	if p.block.strength != 0 {
		c.strength = p.block.strength
	}
	return number
}

// learn tells the engine of a link control that the repeater has decoded, whose fragments may not all have come.
func (r *receiver) learn(p *packet, lc dmr.LC, now time.Time) {
	c := &r.call
	named, isCall := lc.Call()
	if lc == c.lc || isCall && (parties{named.Source, named.Destination}) != c.parties() {
		return
	}
	c.lc = lc
	r.address(p)
	r.engine.ReceiveLC(lc, &r.out, r.from, now)
}

func (r *receiver) address(p *packet) {
	c := &r.call
	r.out = dmrstream.Packet{Source: c.Source, Destination: c.Destination, Private: c.Private, Station: p.sender, Slot: p.slot, Stream: c.stream}
}

func (r *receiver) send(p *packet, kind dmrstream.Kind, number uint16, burst dmr.Burst, now time.Time) {
	r.address(p)
	r.out.Kind, r.out.Sequence, r.out.Burst = kind, uint8(number), burst
	r.out.SetStrength(r.call.strength)
	r.engine.Receive(&r.out, r.from, now)
}

// data hands on a block as it is. Its preambles, its header and its other blocks have the same label.
func (r *receiver) data(p *packet, now time.Time) {
	m := &r.message
	if m.stream == 0 || m.label != p.label || m.isOver && !p.isLast {
		m.label, m.stream = p.label, dmrstream.NewStreamID()
	}
	m.isOver = p.isLast
	r.out = dmrstream.Packet{
		Sequence: uint8(p.sequence), Source: p.source, Destination: p.destination, Private: p.isPrivate(), Station: p.sender,
		Slot: p.slot, Kind: dmrstream.Data(p.block.Type), Stream: m.stream, Burst: p.block.Burst(r.colour),
	}
	r.out.SetStrength(p.block.strength)
	r.engine.Receive(&r.out, r.from, now)
}
