package dmrdata

import (
	"fmt"
	"time"

	"github.com/roipd/roipd/internal/direct"
)

// Motorola's location protocol: a type, a length, and tokens that have no common length field.
const (
	lrrpOnce        = 0x05
	lrrpOnceAnswer  = 0x07
	lrrpStart       = 0x09
	lrrpStartAnswer = 0x0B
	lrrpReport      = 0x0D
	lrrpStop        = 0x0F
	lrrpStopAnswer  = 0x11
)

// The tokens of an answer.
const (
	tokenRequestID     = 0x22
	tokenTime          = 0x34
	tokenResult        = 0x37
	tokenSuccess       = 0x38
	tokenCircle        = 0x51
	tokenSphere        = 0x55
	tokenHeading       = 0x56
	tokenPoint         = 0x66
	tokenPointAltitude = 0x69
	tokenSpeed         = 0x6C
	tokenClimb         = 0x70
)

// The tokens of a request.
const (
	tokenWantAccuracy = 0x51
	tokenPeriodic     = 0x34
	tokenInterval     = 0x31
)

const (
	resultNoFix   = 0x10
	resultPoorFix = 0x200
)

// tokens is what is left to read. Reading past the end gives zeros, and sets isShort.
type tokens struct {
	rest    []byte
	isShort bool
}

func (t *tokens) take(count int) []byte {
	if count > len(t.rest) {
		t.rest, t.isShort = nil, true
		return make([]byte, count)
	}
	taken := t.rest[:count]
	t.rest = t.rest[count:]
	return taken
}

// number reads seven bits from each byte, and returns how many there were.
func (t *tokens) number() (value uint64, bits int) {
	const maxBits = 35
	for hasMore := true; hasMore && bits < maxBits; bits += 7 {
		octet := t.take(1)[0]
		value, hasMore = value<<7|uint64(octet&0x7F), octet&0x80 != 0
	}
	return value, bits
}

func (t *tokens) fraction(isSigned bool) float64 {
	whole, wholeBits := t.number()
	part, partBits := t.number()
	sign := 1.0
	if signBit := uint64(1) << (wholeBits - 1); isSigned && whole&signBit != 0 {
		whole, sign = whole&^signBit, -1
	}
	return sign * (float64(whole) + float64(part)/float64(uint64(1)<<partBits))
}

// point reads a latitude in sign and magnitude, and a longitude in two's complement.
func (t *tokens) point(fix *direct.Fix) {
	data := t.take(8)
	fix.Latitude, fix.Longitude = float64(field(data, 1, 31))*90/(1<<31), signedAngle(data, 32, 32, 360)
	if field(data, 0, 1) == 1 {
		fix.Latitude = -fix.Latitude
	}
}

func (t *tokens) time() time.Time {
	data := t.take(5)
	part := func(start, count int) int { return int(field(data, start, count)) }
	at := time.Date(part(0, 14), time.Month(part(14, 4)), part(18, 5), part(23, 5), part(28, 6), part(34, 6), 0, time.UTC)
	if at.Year() < 2000 || at.Year() > 2999 {
		return time.Time{}
	}
	return at
}

// An lrrpAnswer is what the tokens have said so far.
type lrrpAnswer struct {
	fix      direct.Fix
	hasPoint bool
	result   uint64
}

// next reports whether it knew the token.
func (a *lrrpAnswer) next(t *tokens) bool {
	switch token := t.take(1)[0]; token {
	case tokenRequestID:
		t.take(int(t.take(1)[0]))
	case tokenTime:
		a.fix.Time = t.time()
	case tokenPoint, tokenCircle, tokenPointAltitude, tokenSphere:
		t.point(&a.fix)
		a.hasPoint = true
		if token == tokenCircle || token == tokenSphere {
			a.fix.Accuracy = rounded(t.fraction(false))
		}
		if token == tokenPointAltitude || token == tokenSphere {
			a.fix.Altitude = rounded(t.fraction(true))
		}
		if token == tokenSphere {
			t.fraction(false) // the accuracy of the altitude
		}
	case tokenSpeed:
		a.fix.Speed = rounded(t.fraction(false) * kmhPerMetrePerSecond)
	case tokenClimb:
		t.fraction(true)
	case tokenHeading:
		a.fix.Heading = new(float64(2 * int(t.take(1)[0]) % 360))
	case tokenResult:
		a.result, _ = t.number()
	case tokenSuccess:
	default:
		return false
	}
	return !t.isShort
}

func readLRRP(m *direct.Message, data []byte) {
	if len(data) < 2 {
		return
	}
	switch data[0] {
	case lrrpOnce, lrrpStart, lrrpStop:
		m.Kind, m.Form = direct.PositionRequest, direct.LRRP
		return
	case lrrpOnceAnswer, lrrpStartAnswer, lrrpStopAnswer, lrrpReport:
		m.Answers = direct.PositionRequest
	default:
		return
	}
	var known lrrpAnswer
	for t := (tokens{rest: data[2:min(len(data), 2+int(data[1]))]}); len(t.rest) > 0; {
		next := known
		if !next.next(&t) {
			break
		}
		known = next
	}
	switch {
	case known.hasPoint:
		setFix(m, direct.LRRP, known.fix)
	case known.result == 0:
		setNoFix(m, direct.LRRP, "the radio agrees")
	case known.result == resultNoFix, known.result == resultPoorFix:
		setNoFix(m, direct.LRRP, noFix)
	default:
		setNoFix(m, direct.LRRP, fmt.Sprintf("the radio answers with result %#x", known.result))
		m.Verdict = direct.Refused
	}
}

// positionRequest always has the same ID, so that a stop finds the start, and a new start replaces the old.
func positionRequest(m *direct.Message) []byte {
	kind, body := byte(lrrpOnce), []byte{tokenRequestID, 4, 0, 0, 0, 1}
	switch {
	case m.Every == nil:
		body = append(body, tokenWantAccuracy)
	case *m.Every == 0:
		kind = lrrpStop
	default:
		kind, body = lrrpStart, appendNumber(append(body, tokenPeriodic, tokenInterval), uint64(*m.Every/time.Second), 0)
	}
	return append([]byte{kind, byte(len(body))}, body...)
}

// appendNumber undoes tokens.number. more is added to its last byte.
func appendNumber(data []byte, value uint64, more byte) []byte {
	if value > 0x7F {
		data = appendNumber(data, value>>7, 0x80)
	}
	return append(data, byte(value)&0x7F|more)
}
