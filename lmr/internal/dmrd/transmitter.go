package dmrd

import (
	"cmp"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrrepair"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

// grace is how late a burst may leave before silence goes in its place.
const grace = 20 * time.Millisecond

// A transmitter is the sink of a leg: it makes a stream of each call. Its group's lock guards it.
type transmitter struct {
	link   *Link
	member *bridge.Member // nil in a replay, which is for one station
	// template says where every stream goes.
	template      dmrstream.Outgoing
	defaultSource bridge.RadioID

	recorder dmrrepair.Recorder
	out      dmrstream.Outgoing
	packet   dmrstream.Packet // kept here because it escapes to the outlet
	sequence uint8
	next     dmrstream.Position
	covered  bool // by the group's repair policy

	// embedded is the link control of this superframe. The call's own takes turns with the blocks of the alias.
	embedded    dmr.Embedded
	lastCall    dmr.Call // as it was last embedded
	aliasIsNext bool
	aliasText   string
	alias       dmr.Alias
	aliasBlock  int
}

func (t *transmitter) Output() bridge.Output {
	return bridge.Output{
		Format: codec.AMBE, Frames: dmr.BurstFrames, Encrypted: true,
		Steady: true, Lead: dmr.BurstInterval, Grace: grace,
	}
}

func (t *transmitter) Start(call *bridge.CallInfo, now time.Time) bool {
	if call.SourcePending {
		t.out.Missed = bridge.MissNotReady
		return false
	}
	*t = transmitter{link: t.link, member: t.member, template: t.template, defaultSource: t.defaultSource, out: t.template}
	sending := t.link.sending.Load()
	if t.member != nil {
		t.recorder = sending.repair.NewRecorder(t.member)
	}
	t.out.ID, t.out.Opened, t.out.Colour, t.out.Call.Source = dmrstream.NewStreamID(), now, sending.colour, airID(call.Source, t.defaultSource)
	t.steer(call, now)
	t.describe(call)
	t.embedded = t.out.Call.LC().Embed()
	// The ID is known before the header leaves, because an echo can be back before Send returns.
	t.link.sent.add(t.out.ID)
	opening, count := t.out.Opening(uint8(t.out.OpeningSize()))
	for i, p := range opening[:count] {
		if !t.send(p, now) && i == 0 {
			t.link.sent.end(t.out.ID, now)
			return false
		}
	}
	return true
}

func (t *transmitter) Hindrance() bridge.Miss { return t.out.Missed }

func (t *transmitter) steer(call *bridge.CallInfo, now time.Time) {
	if t.member == nil {
		return
	}
	t.out.ReceiveOnly = t.member.ReceiveOnlyPeers()
	if sender, ok := t.member.Steered(call, now); ok {
		t.out.Steered = stationOf(sender)
	}
}

// airID returns the first of the IDs that DMR can carry.
func airID(ids ...bridge.RadioID) dmr.ID {
	for _, id := range ids {
		if dmr.ID(id).Valid() {
			return dmr.ID(id)
		}
	}
	return dmr.MaxID // repeaters drop a call from radio zero
}

// describe follows what may change during a call. The parties may not: radios would take it for another call.
func (t *transmitter) describe(call *bridge.CallInfo) {
	t.out.Call.Service, t.out.Announcement, t.covered = 0, call.Announcement, call.Repairable
	t.out.Except, t.out.Only = stationOf(call.Except), cmp.Or(t.template.Only, stationOf(call.Only))
	t.out.Learn(call)
	if call.Alias != t.aliasText {
		t.aliasText, t.aliasBlock = call.Alias, 0
		t.alias = dmr.NewAlias(call.Alias, dmr.BestAliasFormat(call.Alias))
	}
}

func (t *transmitter) Voice(burst *bridge.Burst, now time.Time) {
	t.describe(burst.Call)
	if burst.Call.Encrypted {
		// The key stream runs with the superframe, so every burst keeps its letter.
		t.next += dmrstream.Modulo(dmrstream.Position(burst.Number/dmr.BurstFrames) - t.next)
	}
	t.sendVoice((*dmr.Frames)(burst.Data), burst.Quality, now)
	burst.Missed, burst.Wait = t.out.Missed, t.out.Wait
}

// sendVoice passes the talker's quality on, so that a voter or a log further on knows it too.
func (t *transmitter) sendVoice(frames *dmr.Frames, qualities []bridge.Quality, now time.Time) {
	letter := dmr.Letter(t.next % dmrstream.Superframe)
	if letter == dmr.A {
		t.embedded = t.nextLC().Embed()
	}
	p := t.out.Voice(letter, t.sequence, frames, &t.embedded)
	p.SetReception(qualities)
	if t.send(p, now) {
		t.recorder.Keep(&t.packet, t.next, t.covered, now)
	}
	t.next++
}

// nextLC picks the link control for a superframe. News, such as an emergency, goes before the alias.
func (t *transmitter) nextLC() dmr.LC {
	if !t.aliasIsNext || t.alias.Blocks() == 0 || t.lastCall != t.out.Call {
		t.aliasIsNext, t.lastCall = true, t.out.Call
		return t.out.Call.LC()
	}
	lc := t.alias.Block(t.aliasBlock)
	t.aliasIsNext, t.aliasBlock = false, (t.aliasBlock+1)%t.alias.Blocks()
	return lc
}

func (t *transmitter) End(cut bool, now time.Time) bool {
	if t.next%dmrstream.Superframe != 0 && !cut && t.out.Call.Service&dmr.Privacy == 0 {
		t.out.Padding = true
		var silence dmr.Frames
		for i := range dmr.BurstFrames {
			copy(silence[i*dmr.FrameSize:], codec.AMBE.Silence())
		}
		t.sendVoice(&silence, nil, now)
		return false
	}
	t.send(t.out.Terminator(t.sequence), now)
	t.link.sent.end(t.out.ID, now)
	t.recorder.Stop(now)
	return true
}

func (t *transmitter) send(p dmrstream.Packet, now time.Time) bool {
	t.packet, t.sequence = p, p.Sequence+1
	return t.link.options.Outlet.Send(&t.out, &t.packet, now)
}
