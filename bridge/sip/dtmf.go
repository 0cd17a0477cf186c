package sip

import (
	"bytes"
	"strconv"
	"strings"
	"time"

	"github.com/pion/rtp"
)

const (
	// digits are the events of RFC 4733, by number.
	digits = "0123456789*#ABCD"
	// digitGap is the longest time between two digits of one code.
	digitGap = 3 * time.Second
	maxCode  = 8
	// fullDuration is where a press that is longer goes on under a new timestamp.
	fullDuration = 0xFFFF
)

// A keypad turns DTMF into PTT.
type keypad struct {
	isKeyed bool

	// These are of the last event.
	hasEvent        bool
	ssrc, timestamp uint32
	digit           byte

	dialled [maxCode]byte // the newest last
	at      time.Time
}

// event returns a packet's digit, and whether it is of a new press. Any of a press's packets may be the only one.
func (k *keypad) event(p *rtp.Packet) (digit byte, isNew bool) {
	if len(p.Payload) < 4 || int(p.Payload[0]) >= len(digits) {
		return 0, false
	}
	digit = digits[p.Payload[0]]
	step, isSameSender := int32(p.Timestamp-k.timestamp), k.hasEvent && p.SSRC == k.ssrc
	if isSameSender && step <= 0 && step > -fullDuration {
		return digit, false
	}
	isContinued := isSameSender && step == fullDuration && digit == k.digit
	k.hasEvent, k.ssrc, k.timestamp, k.digit = true, p.SSRC, p.Timestamp, digit
	return digit, !isContinued
}

// press reports whether the digit has keyed or unkeyed.
func (k *keypad) press(digit byte, keying *Keying, now time.Time) bool {
	if now.Sub(k.at) > digitGap {
		clear(k.dialled[:])
	}
	copy(k.dialled[:], k.dialled[1:])
	k.dialled[maxCode-1], k.at = digit, now
	code := keying.Key
	if k.isKeyed {
		code = keying.Unkey
	}
	if !bytes.HasSuffix(k.dialled[:], []byte(code)) {
		return false
	}
	clear(k.dialled[:])
	k.isKeyed = !k.isKeyed
	return true
}

// digitIn reads the body of an INFO: "Signal=*" and more lines, or just the digit.
func digitIn(contentType string, body []byte) (digit byte, ok bool) {
	text := strings.ToUpper(string(body))
	if contentType == "application/dtmf-relay" {
		_, text, _ = strings.Cut(text, "SIGNAL")
		text, _, _ = strings.Cut(strings.TrimLeft(text, " ="), "\n")
	} else if contentType != "application/dtmf" {
		return 0, false
	}
	text = strings.TrimSpace(text)
	if number, err := strconv.ParseUint(text, 10, 4); err == nil {
		return digits[number], true
	}
	if len(text) == 1 && strings.Contains(digits, text) {
		return text[0], true
	}
	return 0, false
}
