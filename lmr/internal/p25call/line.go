package p25call

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// An Outlet is the far end of a line. Its methods are called under the line's lock.
type Outlet interface {
	// Hindrance says why a call to the group cannot start now, if so. An announcement waits for no hang time.
	Hindrance(group bridge.GroupID, isAnnouncement bool, now time.Time) bridge.Miss
	// Missed says why a record that is sent now does not reach the air, if so.
	Missed(now time.Time) bridge.Miss
	// Send passes a record to those of the far ends that are in the audience.
	Send(record []byte, to *Audience, now time.Time)
}

// An Audience is the senders of a link that a call is for. The zero value has all.
type Audience struct {
	// except is the sender that the call came from, and hearers are those of a voted call.
	except  uint64
	hearers []uint64
	// Steered, unless zero, alone gets the call. The outlet clears it if that sender is not there.
	Steered uint64
}

// Has reports whether the call is for a sender, which is never zero.
func (a *Audience) Has(sender uint64) bool {
	return sender != a.except && !slices.Contains(a.hearers, sender) && (a.Steered == 0 || sender == a.Steered)
}

// Format is how a link writes the records that we make.
type Format struct {
	// AppendVoice appends a record. word is that of its LDU, with true parity.
	AppendVoice func(dst []byte, p p25ldu.Position, word p25ldu.Word, frame []byte) []byte
	// End follows the last record of a call.
	End []byte
}

// AppendPlain is the AppendVoice of a link whose outlet adds whatever else a record needs.
func AppendPlain(dst []byte, p p25ldu.Position, word p25ldu.Word, frame []byte) []byte {
	return p25ldu.AppendRecord(dst, p, &word, frame)
}

// A Line is the sending side of a link. Records say nothing of their call, so it carries one call at a time.
// Its lock is also for the outlet's own state.
type Line struct {
	sync.Mutex
	outlet    Outlet
	format    Format
	wireline  bool
	report    func(*bridge.Burst, time.Time)
	everybody Audience
	// sending is the call whose record the outlet is being given.
	sending *outgoing

	leadSilence bool
	owner       *sink
	// relays are the calls being repeated, oldest first. The first is on the line, unless a sink still is.
	relays []*relay
}

// TalkGroup is that of the leg whose call is being sent. It is for Outlet.Send.
func (l *Line) TalkGroup() bridge.GroupID { return l.sending.group }

// Header returns the one that goes before the record being sent. Only the first record of a call has one, and only if
// the call starts with a superframe and its cipher is known. It is for Outlet.Send.
func (l *Line) Header(record p25ldu.Record) (word p25ldu.HeaderWord, ok bool) {
	o := l.sending
	if o.IsStarted || !o.hasHeader || record.Position() != 0 {
		return word, false
	}
	if options, _ := p25ldu.ParseOptions(o.control[0]); options.Private {
		return o.header.Encode(0), true
	}
	return o.header.Encode(o.group), true
}

// IsFree reports whether no call is being sent. The line's lock must be held.
func (l *Line) IsFree() bool { return l.owner == nil && len(l.relays) == 0 }

// An outgoing is one call on a line.
type outgoing struct {
	Audience
	group bridge.GroupID
	// control is the word of its LDU1s, and sync that of the present LDU2, or zeros if the call is clear.
	control, sync p25ldu.Word
	header        p25ldu.Header
	// headed is the superframe that the header of a repeated call is for.
	headed    bridge.FrameNumber
	hasHeader bool
	p25ldu.Progress
	buffer [p25ldu.MaxRecord]byte
}

// open prepares the header of a call that is repeated from frame first on.
func (o *outgoing) open(call *bridge.CallInfo, first bridge.FrameNumber) {
	var cipher p25ldu.CipherWriter
	cipher.Note(call)
	o.group, o.headed = call.Destination, first/superframe
	o.header, o.hasHeader = cipher.Header(first)
}

// word is that of the LDU with the position.
func (o *outgoing) word(p p25ldu.Position) p25ldu.Word {
	if p >= p25ldu.Frames {
		return cmp.Or(o.sync, p25ldu.ClearVoice)
	}
	if p > p25ldu.SourceRecord {
		return o.control.WithControlParity()
	}
	return o.control
}

func (l *Line) sendRecord(o *outgoing, r p25ldu.Record, now time.Time) {
	l.sending = o
	l.outlet.Send(r, &o.Audience, now)
	o.Note(r.Position())
}

func (l *Line) sendFrame(o *outgoing, frame []byte, now time.Time) {
	l.sendRecord(o, l.format.AppendVoice(o.buffer[:0], o.Next, o.word(o.Next), frame), now)
}

// finish sends one record of padding or, when no more is needed, the end. It reports whether that was all.
func (l *Line) finish(o *outgoing, now time.Time) bool {
	switch {
	case !o.IsStarted:
	case !o.IsBetweenLDUs(), o.NeedsPadding() && !l.wireline:
		l.sendFrame(o, codec.IMBE.Silence(), now)
		return false
	default:
		l.sending = o
		l.outlet.Send(l.format.End, &l.everybody, now) // also to a gateway that had the start of it, and then talked
	}
	return true
}

func (l *Line) finishAtOnce(o *outgoing, now time.Time) {
	for done := false; !done; {
		done = l.finish(o, now)
	}
}
