package p25direct

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

const (
	// spacing is a little more than a block takes on the air.
	spacing = 60 * time.Millisecond
	// So many blocks wait for the channel, each for so long.
	maxWaiting = 64
	maxWait    = time.Minute
)

var (
	faultCRC      = drop.New(link.Malformed, "a signalling block has a bad CRC")
	faultUnknown  = drop.New(link.Unsupported, "a signalling block is encrypted, a maker's own or a trunked system's")
	faultBarred   = drop.New(link.NotAllowed, "the radio may not send messages")
	faultNoRack   = drop.New(link.Unsupported, "signalling is carried only by a rack")
	faultMessages = drop.New(link.Limit, "more messages than the rack takes")
)

// Options describes a link.
type Options struct {
	Env lmr.Env
	// Rack may be nil, and the link then only latches alarms.
	Rack direct.Rack
	// IsNetwork means that the far end passes traffic between its own radios.
	IsNetwork bool
	// Send sends a block to a station, or with zero to all, or says why not. It is nil on a link with no signalling.
	Send func(b Block, m *direct.Message, station uint32, now time.Time) bridge.Miss
	// Call returns the sink of a private call to a radio behind a station.
	Call func(called bridge.RadioID, station uint32) bridge.Sink
}

// A Link is a P25 module's side of package direct. It is safe for concurrent use, and its methods do nothing on a nil Link.
type Link struct {
	options Options
	radios  atomic.Pointer[bridge.RadioFilter]
	detach  func()
	alarm   bridge.Alarm
	// tapped is set in a capture, which has no options.
	tapped func(direct.Message, lmr.Slot, time.Time)

	mu      sync.Mutex
	waiting []outgoing
	nextAt  time.Time
	closed  bool
}

type outgoing struct {
	block    Block
	message  direct.Message
	station  uint32
	deadline time.Time
	done     func(direct.Outcome)
}

// An Origin is where a call or a block came from.
type Origin struct {
	// Station is zero on a link that has only one. Peer is the ID that the link gives it, if any.
	Station, Peer uint32
	Addr          netip.AddrPort
}

// Legs finds a link's legs. It is called under whatever lock the link's caller holds.
type Legs interface {
	// LegFor returns the leg in which an alarm to a talk group is latched, or zeros.
	LegFor(group bridge.GroupID) (*bridge.Member, lmr.Address)
}

// New returns a link that its rack can send by at once.
func New(options Options, radios bridge.RadioFilter) *Link {
	l := &Link{options: options, detach: func() {}}
	l.alarm = options.Env.NewAlarm(l.ring)
	l.Tune(radios)
	if options.Rack != nil {
		l.detach = options.Rack.Attach(options.Env.Name, codec.IMBE, l)
	}
	return l
}

// NewTap returns a link that reports a capture's messages.
func NewTap(found func(direct.Message, lmr.Slot, time.Time)) *Link { return &Link{tapped: found} }

// Tune says who may make and take private calls and messages.
func (l *Link) Tune(radios bridge.RadioFilter) { l.radios.Store(&radios) }

func (l *Link) place(from Origin, leg lmr.Address) direct.Place {
	return direct.Place{Module: l.options.Env.Name, Format: codec.IMBE, Peer: from.Peer, Station: from.Station, Leg: leg, IsNetwork: l.options.IsNetwork}
}

func (l *Link) serves(radio bridge.RadioID) bool {
	return l != nil && l.options.Rack != nil && radio != 0 && l.radios.Load().Admits(radio)
}

// Heard notes where a radio is talking, and unless leg is zero on which talk group.
func (l *Link) Heard(radio bridge.RadioID, from Origin, leg lmr.Address, now time.Time) {
	if l.serves(radio) {
		l.options.Rack.Heard(radio, l.place(from, leg), now)
	}
}

// Dial returns the member that takes a private call, or else why there is none.
func (l *Link) Dial(caller, called bridge.RadioID, from Origin, now time.Time) (*bridge.Member, lmr.RefusalKind) {
	switch {
	case l == nil || l.options.Rack == nil || caller == 0:
		return nil, lmr.Unmapped
	case !l.serves(caller):
		return nil, lmr.Barred
	}
	l.Heard(caller, from, lmr.Address{}, now)
	route := l.options.Rack.Dial(direct.Call{From: l.place(from, lmr.Address{}), Caller: caller, Called: called, Format: codec.IMBE}, now)
	return route.Member, route.Refusal
}

// Call implements direct.Link.
func (l *Link) Call(called bridge.RadioID, at direct.Place) bridge.Sink {
	if !l.serves(called) {
		return nil
	}
	return l.options.Call(called, at.Station)
}

// Receive takes a block. sender is as for Block.Read.
func (l *Link) Receive(b *Block, sender bridge.RadioID, from Origin, legs Legs, now time.Time) *drop.Cause {
	if l == nil {
		return faultNoRack
	}
	refusal := lmr.Refusal{Kind: lmr.Damaged, Peer: from.Peer, From: from.Addr}
	m, isKnown := b.Read(l.tapped == nil && !l.options.IsNetwork, sender)
	switch {
	case !b.IsSound():
		l.options.Env.Refuse(refusal, now)
		return faultCRC
	case !isKnown:
		return faultUnknown
	case l.tapped != nil:
		l.tapped(m, 0, now)
		return nil
	}
	var member *bridge.Member
	var leg lmr.Address
	if m.Kind == direct.Alarm {
		member, leg = legs.LegFor(bridge.GroupID(m.Destination))
	}
	if !l.radios.Load().Admits(m.Source) || member != nil && !member.Admits(m.Source) {
		refusal.Kind, refusal.Radio = lmr.Barred, m.Source
		l.options.Env.Refuse(refusal, now)
		return faultBarred
	}
	if member != nil {
		member.Alarm(m.Source, now)
	}
	switch {
	case l.options.Rack == nil && member == nil:
		return faultNoRack
	case l.options.Rack != nil && !l.options.Rack.Message(m, l.place(from, leg), now):
		return faultMessages
	}
	return nil
}

// Send implements direct.Link.
func (l *Link) Send(m direct.Message, to direct.Target, done func(direct.Outcome)) {
	block, isCarried := compose(&m)
	switch {
	case to.From != nil && to.From.Station == to.Station:
		done(direct.Outcome{})
	case !isCarried || !m.IsPrivate || l.options.Send == nil:
		done(direct.Missing(direct.MissUnsupported))
	case !l.serves(bridge.RadioID(m.Destination)):
		done(direct.Missing(direct.MissBarred))
	default:
		now := time.Now()
		if missed := l.enqueue(outgoing{block, m, to.Station, now.Add(maxWait), done}, now); missed != "" {
			done(direct.Missing(missed))
		}
	}
}

func (l *Link) enqueue(o outgoing, now time.Time) bridge.Miss {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.closed:
		return bridge.MissNoPeer
	case len(l.waiting) >= maxWaiting:
		return direct.MissQueueFull
	case len(l.waiting) == 0 && now.Before(l.nextAt):
		l.alarm.Set(l.nextAt)
	case len(l.waiting) == 0:
		l.alarm.Set(now)
	}
	l.waiting = append(l.waiting, o)
	return ""
}

// ring sends the oldest block, unless a call has the channel.
func (l *Link) ring(now time.Time) {
	l.mu.Lock()
	if len(l.waiting) == 0 {
		l.mu.Unlock()
		return
	}
	o := l.waiting[0]
	missed := l.options.Send(o.block, &o.message, o.station, now)
	isOver := missed != bridge.MissSlotBusy || !now.Before(o.deadline)
	if isOver {
		l.waiting = l.waiting[1:]
	}
	if l.nextAt = now.Add(spacing); len(l.waiting) > 0 {
		l.alarm.Set(l.nextAt)
	}
	l.mu.Unlock()
	switch {
	case missed == "":
		o.done(direct.Outcome{Sent: 1})
	case isOver:
		o.done(direct.Missing(missed))
	}
}

// Close gives up the blocks that wait.
func (l *Link) Close() {
	if l == nil {
		return
	}
	l.detach()
	l.mu.Lock()
	unsent := l.waiting
	l.waiting, l.closed = nil, true
	l.alarm.Stop()
	l.mu.Unlock()
	for _, o := range unsent {
		o.done(direct.Missing(bridge.MissNoPeer))
	}
}
