package p25call

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/later"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
	"github.com/roipd/roipd/lmr/internal/peers"
)

const (
	// Timeout is that of MMDVMHost and the reflectors, so that all agree on when the floor is free.
	Timeout = 1500 * time.Millisecond
	// Patience covers a swap of neighbouring records, with jitter.
	Patience = 60 * time.Millisecond
	// controlWait is how long link control and encryption state are waited for: two chances at each.
	controlWait bridge.FrameNumber = 2 * superframe
	// cautionTime is how long after encrypted voice a sender's calls wait for their algorithm.
	cautionTime = 10 * time.Minute
)

var (
	errStale    = drop.New(link.Stale, "a repeated or late record")
	errUnmapped = drop.New(link.Unmapped, "a private call that goes nowhere, or a talk group with no leg")
	errUnnamed  = drop.New(link.Unmapped, "voice whose link control never named a talk group")
)

// reading is how all the receivers of a link read their records.
type reading struct {
	// addressed means that the records say where a call goes. Otherwise the port does.
	addressed        bool
	waitForAlgorithm bool
	wireline         bool
}

func (r *reading) timeout() time.Duration {
	if r.wireline {
		return wirelineTimeout
	}
	return Timeout
}

// receiverOptions say what a link does with the calls of one sender.
type receiverOptions struct {
	route lmr.Route
	*reading
	// link, env, roster and peer are unset in a capture.
	link   *Link
	env    lmr.Env
	roster *peers.Roster
	peer   *peers.Peer
	from   *netip.AddrPort
	sender uint64
	drop   func(err *drop.Cause, now time.Time)
	after  later.Func
	// repeatOn is nil on links that repeat nothing.
	repeatOn *Line
	// standIn gives the default source of a talk group's leg.
	standIn func(bridge.GroupID) bridge.RadioID
}

// A Receiver turns the records of one sender into talks.
type Receiver struct {
	options receiverOptions
	peerID  uint32
	// cautiousUntil is how long the sender's calls wait for their algorithm, because it has sent encrypted voice.
	cautiousUntil time.Time
	// inBursts means that the sender's last call came an LDU at a time, as a radio's does.
	inBursts bool

	keyed bool
	// ending waits while an end has overtaken records of its LDU.
	ending   later.End
	sequence sequence
	control  control
	header   header
	cipher   p25ldu.CipherReader
	flow     peers.Flow
	began    bridge.FrameNumber // of the present talker
	// held is the first record that waits to be put, or zero.
	held bridge.FrameNumber
	// probe is set while a superframe that began after a pause may be the start of another talker's call.
	probe *control

	talk  *bridge.Talk
	told  bridge.CallInfo
	relay *relay
	// refusal is why the private call goes nowhere, once it has been dialled.
	refusal lmr.RefusalKind
}

// SetPeerID names the sender in the reports of its calls.
func (r *Receiver) SetPeerID(id uint32) { r.peerID = id }

// IsKeyed reports whether the sender is in mid-call, whether or not that call goes anywhere.
func (r *Receiver) IsKeyed(now time.Time) bool {
	return r.keyed && now.Sub(r.sequence.heard) < r.options.timeout()
}

// KeyedUntil is when the sender's call times out unless more of it comes, or now if it has ended.
func (r *Receiver) KeyedUntil(now time.Time) time.Time {
	if r.keyed {
		return r.sequence.heard.Add(r.options.timeout())
	}
	return now
}

// Destination is that of the sender's last call, or zero.
func (r *Receiver) Destination() bridge.GroupID { return r.control.destination.Value }

func (r *Receiver) take(record p25ldu.Record, quality bridge.Quality, now time.Time) {
	n, ok := r.number(record, now)
	if !ok {
		r.options.drop(errStale, now)
		return
	}
	r.flow.Take(r.options.peer, n, 1, p25ldu.Frames, now)
	*r.sequence.records.quality(n) = quality
	if quality != (bridge.Quality{}) {
		r.options.peer.Rate(quality)
	}
	if r.held == 0 || n < r.held {
		r.held = n
	}
	if r.probe != nil {
		r.probe.read(n, record)
		if r.sequence.newest < r.held+bridge.FrameNumber(p25ldu.SourceRecord) {
			return
		}
		r.settleProbe(now)
	} else {
		r.read(n, record, now)
	}
	r.deliver(now)
}

// read ends the talk if the record shows that it is another's, or for another address.
func (r *Receiver) read(n bridge.FrameNumber, record p25ldu.Record, now time.Time) {
	isGuess := r.options.wireline && !r.control.isSettled && n-r.began < controlWait
	var change change
	if r.options.wireline {
		change = r.control.readWireline(n, record)
		change = max(change, r.checkWord(n, now))
	} else {
		change = r.control.read(n, record)
	}
	switch {
	case change == newAddress && isGuess:
		r.reroute(now)
	case change == newAddress && r.options.addressed:
		r.endTalk(now)
		r.began = n
		if !r.control.isSettled {
			r.control.source = p25ldu.Belief[bridge.RadioID]{}
		}
	case change == newTalker:
		r.endTalk(now)
	}
}

func (r *Receiver) number(record p25ldu.Record, now time.Time) (bridge.FrameNumber, bool) {
	if r.IsKeyed(now) {
		paused := now.Sub(r.sequence.heard) >= lateTime
		n, ok := r.sequence.place(record, now)
		if paused && record.Position() == 0 && r.held == 0 {
			r.probe = &control{}
		}
		return n, ok
	}
	r.Release(now)
	if !now.Before(r.header.until) && r.sequence.trails(record, now) {
		return 0, false
	}
	r.flow, r.cipher = peers.Flow{}, p25ldu.CipherReader{}
	r.keyed, r.control, r.began = true, control{}, r.sequence.start(record, now)
	r.applyHeader(now)
	return r.began, true
}

func (r *Receiver) settleProbe(now time.Time) {
	if r.probe.contradicts(&r.control) {
		r.endTalk(now)
		r.control, r.cipher, r.began = *r.probe, p25ldu.CipherReader{}, r.held
	}
	r.probe = nil
}

// deliver puts the held records, once it is known where they go.
func (r *Receiver) deliver(now time.Time) {
	if r.awaitsDestination() || r.awaitsCaller() {
		for ; r.sequence.newest-r.held >= recentRecords-superframe; r.held++ {
			if r.sequence.records.take(r.held) != nil {
				r.options.drop(errUnnamed, now)
			}
		}
		return
	}
	call := r.call(now)
	if r.talk != nil && r.talk.Ended() {
		r.endTalk(now)
	}
	if r.talk == nil && !r.startTalk(call, now) {
		r.refuse(&call, now)
		r.discard(errUnmapped, now)
		return
	}
	r.tell(call, now)
	for n := r.held; n <= r.sequence.newest; n++ {
		if record := r.sequence.records.take(n); record != nil {
			if r.relay != nil {
				r.relay.keep(n, record, &r.control)
			}
			r.cipher.Field(n, record.Field())
			r.cipher.Describe(&call)
			r.tell(call, now)
			r.talk.PutWithQuality(n, record.Voice(), *r.sequence.records.quality(n), now)
		}
	}
	r.held = 0
}

// awaitsDestination is also true at the start of a burst, where waiting costs no time. A P25Gateway that moves to
// another talk group sends records 62 to 64 to the old one, and those should key nobody's transmitter.
func (r *Receiver) awaitsDestination() bool {
	const firstDestination = superframe + bridge.FrameNumber(p25ldu.DestinationRecord)
	return !r.control.destination.Known && (r.options.addressed || r.inBursts && r.sequence.newest < firstDestination)
}

func (r *Receiver) discard(err *drop.Cause, now time.Time) {
	for n := r.held; n <= r.sequence.newest; n++ {
		if r.sequence.records.take(n) != nil {
			r.options.drop(err, now)
		}
	}
	r.held = 0
}

func (r *Receiver) call(now time.Time) bridge.CallInfo {
	call := r.control.call()
	waiting := r.keyed && r.sequence.newest-r.began < controlWait
	call.SourcePending = waiting && !r.control.source.Known
	cautious := r.told.Unverified
	if r.talk == nil {
		cautious = r.options.waitForAlgorithm || now.Before(r.cautiousUntil)
	}
	call.Unverified = cautious && waiting && !r.control.encrypts.Known && !call.Encrypted
	if call.Encrypted {
		r.cautiousUntil = now.Add(cautionTime)
	}
	r.cipher.Describe(&call)
	return call
}

func (r *Receiver) tell(call bridge.CallInfo, now time.Time) {
	if r.talk != nil && call != r.told {
		if call.Source != r.told.Source {
			r.locate(&call, now)
		}
		r.told = call
		r.talk.Update(call, now)
	}
}

// refuse reports a call that goes nowhere, once its radio is known.
func (r *Receiver) refuse(call *bridge.CallInfo, now time.Time) {
	if call.SourcePending {
		return
	}
	refusal := lmr.Refusal{Kind: cmp.Or(r.refusal, lmr.Unmapped), Radio: call.Source, Peer: r.peerID, From: *r.options.from}
	if r.control.options.Value.Private {
		refusal.Called = bridge.RadioID(call.Destination)
	} else {
		refusal.To.TalkGroup = call.Destination
	}
	r.options.env.Refuse(refusal, now)
}

func (r *Receiver) startTalk(call bridge.CallInfo, now time.Time) bool {
	member, isDialled := r.memberFor(&call, now)
	if member == nil {
		return false
	}
	options := bridge.TalkOptions{
		Format: codec.IMBE, Sender: r.options.sender, Peer: r.peerID, Superframe: superframe, Patience: Patience, Timeout: r.options.timeout(),
	}
	r.locate(&call, now)
	if r.options.repeatOn != nil && !isDialled {
		r.relay = r.options.repeatOn.newRelay(r.options.sender, r.options.standIn(call.Destination))
		r.relay.outgoing.open(&call, r.held)
		options.Relay = r.relay
	}
	r.options.roster.NoteTalk(r.options.sender, r.peerID, *r.options.from)
	r.talk, r.told = member.Talk(call, options, now), call
	// Record 63 may have overtaken the first, unless a station has sent more since.
	if r.held == superframe+1 && (!r.options.wireline || r.sequence.newest == r.held) {
		r.talk.Expect(superframe)
	}
	return true
}

func (r *Receiver) endTalk(now time.Time) {
	r.refusal = ""
	if r.talk != nil {
		r.talk.End(now)
		r.talk, r.relay = nil, nil
	}
}

// Release ends the call, if there is one.
func (r *Receiver) Release(now time.Time) {
	if !r.keyed {
		return
	}
	live := r.IsKeyed(now)
	r.keyed = false
	r.ending.Cancel()
	switch {
	case r.held == 0:
		r.tell(r.call(now), now)
	case live && r.probe != nil:
		r.settleProbe(now)
		r.deliver(now)
	}
	if r.held != 0 {
		r.discard(errUnnamed, now)
	}
	r.probe, r.inBursts = nil, r.sequence.cameInBursts()
	r.endTalk(now)
}

// Voice takes a record.
func (r *Receiver) Voice(record p25ldu.Record, now time.Time) {
	r.VoiceWithQuality(record, bridge.Quality{}, now)
}

// VoiceWithQuality is Voice for a link that says how well the frame came over the air.
func (r *Receiver) VoiceWithQuality(record p25ldu.Record, quality bridge.Quality, now time.Time) {
	if r.ending.IsWaiting() && !r.sequence.trails(record, now) {
		r.Release(now)
	}
	r.take(record, quality, now)
	if r.ending.IsWaiting() && r.sequence.endsLDU() {
		r.Release(now)
	}
}

// End takes the end of the call. If that comes in the middle of an LDU, the rest of the LDU is waited for.
func (r *Receiver) End(now time.Time) {
	r.header = header{}
	switch isOver := !r.keyed || r.ending.IsWaiting(); {
	case isOver && r.options.wireline: // it is sent several times
	case isOver:
		r.options.drop(errStale, now)
	case r.sequence.endsLDU():
		r.Release(now)
	default:
		r.ending.PutOff(r.options.after, Patience, now, r.Release)
	}
}
