package p25call

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// This file is what a receiver does only on a wireline link: it reads headers, and checks words by their parity.

const (
	// wirelineTimeout ends a call of a station, which sends a record every 20 ms.
	wirelineTimeout = time.Second
	// headerLag is how many records may have overtaken their own header.
	headerLag = 3
	bothParts = 0b11
)

var errDamaged = drop.New(link.Malformed, "a header, link control or encryption sync with wrong parity")

// A header is the one that has come before a call's voice.
type header struct {
	word  p25ldu.HeaderWord
	parts uint8 // one bit for each half of word that has come

	p25ldu.Header
	group bridge.GroupID
	// until is how long it waits for the voice. It is zero if there is no header.
	until time.Time
}

// HeaderPart takes half 0 or 1 of a header, which has p25ldu.HeaderSymbols bytes. In mid-call a header starts another call.
func (r *Receiver) HeaderPart(part int, symbols []byte, now time.Time) {
	h := &r.header
	copy(h.word.Half(part), symbols)
	h.parts |= 1 << part
	if h.parts != bothParts {
		return
	}
	parsed, group, isSound := h.word.Parse()
	*h = header{}
	if !isSound {
		r.reportDamage(now)
		return
	}
	isOvertaken := r.IsKeyed(now) && !r.ending.IsWaiting() && r.sequence.newest < superframe+headerLag
	if !isOvertaken {
		r.Release(now)
	}
	*h = header{Header: parsed, group: group, until: now.Add(wirelineTimeout)}
	if isOvertaken {
		r.applyHeader(now)
	}
}

// applyHeader lets the voice go to the header's talk group without waiting for link control, which can still overrule it.
func (r *Receiver) applyHeader(now time.Time) {
	h := r.header
	r.header.until = time.Time{}
	if !now.Before(h.until) {
		return
	}
	r.cipher.Header(r.began, h.Header)
	r.control.encrypts.Settle(p25ldu.Encrypts(h.Algorithm()))
	if l := r.options.link; h.group != 0 && l != nil && l.HasLeg(h.group) && !r.control.destination.Known {
		r.control.destination.Note(h.group)
		r.control.isFromHeader = true
	}
}

// checkWord reads the word that record n completes, if it does.
func (r *Receiver) checkWord(n bridge.FrameNumber, now time.Time) change {
	if !p25ldu.PositionAt(n).HasField() {
		return noChange
	}
	first := n - n%p25ldu.Frames
	var word p25ldu.Word
	for i := range bridge.FrameNumber(len(word)) {
		record := r.sequence.records.get(first + bridge.FrameNumber(p25ldu.OptionsRecord) + i)
		if record == nil {
			return noChange
		}
		word.Take(record)
	}
	switch ldu := p25ldu.PositionAt(first); {
	case ldu == 0 && word.IsBlank(): // as a station sends it on late entry
	case ldu == 0 && (word.IsSound(ldu) || word.HasFixedParity()):
		return r.control.settle(word)
	case ldu != 0 && word.IsSound(ldu):
		r.control.encrypts.Settle(p25ldu.Encrypts(word.Algorithm()))
	default:
		r.reportDamage(now)
	}
	return noChange
}

func (r *Receiver) reportDamage(now time.Time) {
	r.options.drop(errDamaged, now)
	r.options.env.Refuse(lmr.Refusal{Kind: lmr.Damaged, Peer: r.peerID, From: *r.options.from}, now)
}

// reroute gives a call that began toward the wrong address to the right one, from its start.
func (r *Receiver) reroute(now time.Time) {
	r.endTalk(now)
	r.held = max(r.began, r.sequence.newest-controlWait)
	r.sequence.records.untake()
}

// settle believes link control whose parity is right. From then on no other is read.
func (c *control) settle(word p25ldu.Word) change {
	options, destination, source, ok := word.Call()
	if !ok || destination == 0 {
		return noChange
	}
	change := noChange
	switch {
	case c.destination.Known && (c.destination.Value != destination || c.options.Value.Private != options.Private):
		change = newAddress
	case c.isSettled && c.source.Known && source != 0 && c.source.Value != source:
		change = newTalker
	}
	if source != 0 {
		c.source.Settle(source)
	} else if change == newAddress {
		c.source = p25ldu.Belief[bridge.RadioID]{}
	}
	c.options.Settle(options)
	c.destination.Settle(destination)
	c.isSettled, c.isFromHeader = true, false
	return change
}

// readWireline is read for a link on which a word's fields are only a guess until its parity has come.
func (c *control) readWireline(n bridge.FrameNumber, r p25ldu.Record) change {
	switch position, field := r.Position(), r.Field(); {
	case position < p25ldu.Frames && c.isSettled, position == p25ldu.SourceRecord && field.Number() == 0:
		return noChange
	case position == p25ldu.OptionsRecord && !p25ldu.IsStandard(field):
		c.foreign = n / superframe
		return noChange
	}
	change := c.read(n, r)
	if change == newAddress && c.isFromHeader && c.options.Value.Private {
		c.destination = p25ldu.Belief[bridge.GroupID]{}
	}
	return change
}
