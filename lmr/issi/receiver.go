package issi

import (
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/later"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
	"github.com/roipd/roipd/lmr/internal/peers"
)

const (
	// spurtTimeout ends a spurt that has no end. Real voice starts about 400 ms after a request or a start.
	spurtTimeout = time.Second
	// patience covers a swap of neighbouring packets of three frames.
	patience = 80 * time.Millisecond
	// spurtMemory is how long the packets of a spurt that has ended are ignored.
	spurtMemory = 3 * time.Second
	// sourceWait is how many frames a talker's ID is waited for.
	sourceWait = 2 * p25ldu.Superframe
	// firstSuperframe leaves room for frames that the first to arrive has overtaken.
	firstSuperframe = p25ldu.Superframe
	// livelyTime is the longest pause in a spurt that is still going.
	livelyTime = 200 * time.Millisecond
	// After goneTime of silence, another RFSS may ask for the floor for the same talker.
	goneTime = 60 * time.Millisecond
)

var (
	faultStale  = drop.New(link.Stale, "a packet of a spurt that has ended")
	faultLosing = drop.New(link.Busy, "the voice of a talker who has lost to another")
	faultDenied = drop.New(link.Busy, "the voice of a talker who has been denied the floor")
)

// A listener is where a receiver's spurts go: a session, or the tap of a capture.
type listener interface {
	// route is given the packet that would begin a talk, and sets the spurt's group. It returns nil for none yet.
	route(in *incoming, first *packet, options *bridge.TalkOptions) *bridge.Member
	// keep is given every packet of a talk before its frames are put. n is the number of the first.
	keep(in *incoming, p *packet, n bridge.FrameNumber, now time.Time)
}

// A receiver turns the spurts that come one way in a session into talks.
type receiver struct {
	listener listener
	after    later.Func
	current  *incoming
	// ended has the time at which each spurt did.
	ended [spurtNumbers]time.Time
}

// An incoming is the spurt that is being received.
type incoming struct {
	number   spurtNumber
	isLosing bool
	talk     *bridge.Talk
	told     bridge.CallInfo
	ending   later.End

	group  bridge.GroupID
	talker talker
	// options has every flag that any packet has had, since they differ between start and progress.
	options   serviceOptions
	header    headerWord
	hasHeader bool
	encrypts  p25ldu.Belief[bool]
	cipher    p25ldu.CipherReader

	// sequence is that of the newest packet, which came at heard.
	sequence uint16
	heard    time.Time
	frames   numbering
	flow     peers.Flow
	// relay is nil unless the spurt is repeated to other RFSSs.
	relay *relay
	// isRequested means that its talker has asked for the floor, so that a denial ends its talk.
	isRequested bool
	isDenied    atomic.Bool
	// answer is the latest of grant, wait and deny, or kindRequest before any. The module's mu guards it.
	answer   kind
	answered time.Time
}

// take handles a request, a start, a progress or an end.
func (r *receiver) take(p *packet, now time.Time) *drop.Cause {
	in := r.current
	isCurrent := in != nil && in.number == p.spurt
	switch {
	case p.kind == kindEnd && isCurrent:
		r.end(p, now)
		return nil
	case p.kind == kindEnd: // a repeat, or for a spurt that never began
		return nil
	case now.Sub(r.ended[p.spurt]) < spurtMemory:
		return faultStale
	case !isCurrent && in != nil && p.isLosing && !in.isLosing && now.Sub(in.heard) < livelyTime:
		return faultLosing
	case !isCurrent:
		r.release(now)
		fallthrough
	case in.isOvertakenBy(p) || in.hasLapsed(p):
		r.begin(p, now)
	}
	return r.current.take(r.listener, p, now)
}

// pass notes any other packet, whose sequence number would look like that of lost voice.
func (r *receiver) pass(p *packet) {
	if in := r.current; in != nil && p.sequence == in.sequence+1 {
		in.sequence++
	}
}

func (r *receiver) begin(p *packet, now time.Time) {
	if r.current != nil {
		r.current.close(now)
	}
	r.current = &incoming{number: p.spurt, isLosing: p.isLosing, isRequested: p.kind == kindRequest, sequence: p.sequence, heard: now}
}

// end waits for the packets that it has overtaken, if there are any.
func (r *receiver) end(p *packet, now time.Time) {
	switch in := r.current; {
	case in.ending.IsWaiting():
	case p.sequence == in.sequence+1 && in.frames.isWhole(), !in.frames.hasBegun():
		r.release(now)
	default:
		in.ending.PutOff(r.after, patience, now, r.release)
	}
}

// release ends the spurt, if there is one.
func (r *receiver) release(now time.Time) {
	if in := r.current; in != nil {
		r.current, r.ended[in.number] = nil, now
		in.close(now)
	}
}

func (in *incoming) close(now time.Time) {
	in.ending.Cancel()
	if in.talk != nil {
		in.talk.End(now)
	}
}

// isOvertakenBy reports whether a home has put another talker into the spurt.
func (in *incoming) isOvertakenBy(p *packet) bool {
	return p.talker.unit != 0 && in.talker.unit != 0 && p.talker.unit != in.talker.unit && int16(p.sequence-in.sequence) > 0
}

// hasLapsed reports whether the spurt goes on after its talk has timed out.
func (in *incoming) hasLapsed(p *packet) bool {
	return in.talk != nil && (p.frames > 0 || p.kind == kindRequest) && in.talk.Ended() && !in.isDenied.Load()
}

func (in *incoming) take(to listener, p *packet, now time.Time) *drop.Cause {
	followsGap := p.sequence != in.sequence+1
	if int16(p.sequence-in.sequence) > 0 {
		in.sequence = p.sequence
	}
	in.heard = now
	isFirstVoice := p.frames > 0 && !in.frames.hasBegun()
	n := in.frames.place(p, now)
	in.read(p, n)
	if in.talk == nil {
		options := bridge.TalkOptions{Format: codec.IMBE, Superframe: p25ldu.Superframe, Patience: patience, Timeout: spurtTimeout}
		member := to.route(in, p, &options)
		if member == nil {
			return nil
		}
		in.told = in.call()
		in.talk = member.Talk(in.told, options, now)
	} else if call := in.call(); call != in.told {
		in.told = call
		in.talk.Update(call, now)
	}
	if isFirstVoice && followsGap && n == firstSuperframe+bridge.FrameNumber(p.frames) {
		in.talk.Expect(firstSuperframe) // it is the second packet of voice
	}
	to.keep(in, p, n, now)
	for _, block := range p.voice[:p.frames] {
		n = nextAt(n, block.position())
		if !in.talk.Put(n, block.frame(), now) {
			return faultDenied
		}
	}
	return nil
}

// read notes what a packet says of the call. n is the number of its first frame.
func (in *incoming) read(p *packet, n bridge.FrameNumber) {
	if p.talker.unit != 0 || in.talker.unit == 0 {
		in.talker = p.talker
	}
	in.options = p.options | in.options&(optionEmergency|optionEncrypted)
	if p.header != nil && !in.hasHeader && n < firstSuperframe+p25ldu.Frames {
		header := p.header.header()
		in.header, in.hasHeader = *p.header, true
		in.cipher.Header(firstSuperframe, header)
		in.encrypts.Note(p25ldu.Encrypts(header.Algorithm()))
	}
	for _, block := range p.voice[:p.frames] {
		n = nextAt(n, block.position())
		if hasSync(block.position()) {
			in.cipher.Field(n, block.field())
		}
		if block.position() == p25ldu.AlgorithmRecord {
			in.encrypts.Note(p25ldu.Encrypts(block.field()[0]))
		}
	}
}

func (in *incoming) call() bridge.CallInfo {
	call := bridge.CallInfo{
		Source: in.talker.unit, Destination: in.group,
		SourcePending: in.talker.unit == 0 && !in.isRequested && in.frames.newest < firstSuperframe+sourceWait,
		Emergency:     in.options&optionEmergency != 0, Encrypted: in.options&optionEncrypted != 0 || in.encrypts.Value,
	}
	in.cipher.Describe(&call)
	return call
}
