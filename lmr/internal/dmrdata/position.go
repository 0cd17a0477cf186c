package dmrdata

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr/dmr"
)

const (
	kmhPerKnot           = 1.852
	kmhPerMetrePerSecond = 3.6
	noFix                = "the radio has no fix"
)

// field reads so many bits, the first one highest. Bits past the end are zeros.
func field(data []byte, start, count int) (value uint64) {
	for i := start; i < start+count; i++ {
		value <<= 1
		if i/8 < len(data) {
			value |= uint64(data[i/8] >> (7 - i%8) & 1)
		}
	}
	return value
}

// signedAngle reads a field in two's complement that spans so many degrees.
func signedAngle(data []byte, start, count int, span float64) float64 {
	value := int64(field(data, start, count)<<(64-count)) >> (64 - count)
	return float64(value) * span / float64(uint64(1)<<count)
}

func rounded(value float64) *float64 { return new(math.Round(value*100) / 100) }

// setFix refuses what is no place on earth, and the zeros that radios send for none.
func setFix(m *direct.Message, form direct.Form, fix direct.Fix) {
	const precision = 1e6 // a tenth of a metre
	fix.Latitude, fix.Longitude = math.Round(fix.Latitude*precision)/precision, math.Round(fix.Longitude*precision)/precision
	if isOnEarth := math.Abs(fix.Latitude) <= 90 && math.Abs(fix.Longitude) <= 180; !isOnEarth || fix.Latitude == 0 && fix.Longitude == 0 {
		setNoFix(m, form, noFix)
		return
	}
	m.Kind, m.Form, m.Fix = direct.Position, form, &fix
}

func setNoFix(m *direct.Message, form direct.Form, why string) {
	m.Kind, m.Form, m.Detail = direct.PositionAnswer, form, why
}

// shortAccuracy reads the three bits that give it as 2 m, 20 m and so on.
func shortAccuracy(code uint64) *float64 {
	const worstKnown = 5
	if code > worstKnown {
		return nil
	}
	return new(2 * math.Pow10(int(code)))
}

// ReadPosition reads the position that the talker of a call has sent in it.
func ReadPosition(lc dmr.LC, call dmr.Call) direct.Message {
	m := direct.Message{Source: bridge.RadioID(call.Source), Destination: uint32(call.Destination), IsPrivate: call.Private}
	setFix(&m, direct.InCall, direct.Fix{
		Accuracy: shortAccuracy(field(lc[:], 20, 3)), Longitude: signedAngle(lc[:], 23, 25, 360), Latitude: signedAngle(lc[:], 48, 24, 180),
	})
	m.Digest = digest(&m, lc[:])
	return m
}

// readLIP takes the short report only.
func readLIP(m *direct.Message, data []byte) {
	const reportBits, unknownSpeed, lastLinearSpeed = 67, 127, 28
	if 8*len(data) < reportBits || field(data, 0, 2) != 0 {
		return
	}
	fix := direct.Fix{Longitude: signedAngle(data, 4, 25, 360), Latitude: signedAngle(data, 29, 24, 180), Accuracy: shortAccuracy(field(data, 53, 3))}
	if code := float64(field(data, 56, 7)); code != unknownSpeed {
		fix.Speed, fix.Heading = &code, new(22.5*float64(field(data, 63, 4)))
		if code > lastLinearSpeed {
			fix.Speed = rounded(16 * math.Pow(1.038, code-13))
		}
	}
	setFix(m, direct.LIP, fix)
}

// readPackedNMEA takes the form that UDT has.
func readPackedNMEA(m *direct.Message, data []byte) {
	const positionBits, courseStart, courseBits = 66, 103, 9
	bit := func(at int) bool { return field(data, at, 1) == 1 }
	angle := func(start, degreeBits int, isPositive bool) float64 {
		minutes := float64(field(data, start+degreeBits, 6)) + float64(field(data, start+degreeBits+6, 14))/1e4
		value := float64(field(data, start, degreeBits)) + minutes/60
		if !isPositive {
			return -value
		}
		return value
	}
	switch {
	case 8*len(data) < positionBits, bit(0): // encrypted
	case !bit(3):
		setNoFix(m, direct.NMEA, noFix)
	default:
		fix := direct.Fix{Latitude: angle(11, 7, bit(1)), Longitude: angle(38, 8, bit(2)), Speed: rounded(kmhPerKnot * float64(field(data, 4, 7)))}
		if course := float64(field(data, courseStart, courseBits)); 8*len(data) >= courseStart+courseBits && course < 360 {
			fix.Heading = &course
		}
		setFix(m, direct.NMEA, fix)
	}
}

// The fields of an RMC sentence.
const (
	rmcTime = iota + 1
	rmcStatus
	rmcLatitude
	rmcNorth
	rmcLongitude
	rmcEast
	rmcSpeed
	rmcCourse
	rmcDate
)

// readSentences takes the first RMC sentence. Radios send wrong checksums, and the packet's own CRC has been checked.
func readSentences(m *direct.Message, data []byte) {
	for line := range strings.Lines(string(data)) {
		body, _, _ := strings.Cut(strings.Trim(line, "\x00\r\n"), "*")
		fields := strings.Split(body, ",")
		if len(fields) > rmcDate && strings.HasPrefix(fields[0], "$") && strings.HasSuffix(fields[0], "RMC") {
			readRMC(m, fields)
			return
		}
	}
}

func readRMC(m *direct.Message, fields []string) {
	number := func(i int, most float64) (float64, bool) {
		value, err := strconv.ParseFloat(fields[i], 64)
		return value, err == nil && value >= 0 && value <= most
	}
	angle := func(i int, negative string) (float64, bool) {
		packed, ok := number(i, 18000)
		value := math.Floor(packed/100) + math.Mod(packed, 100)/60
		if fields[i+1] == negative {
			value = -value
		}
		return value, ok
	}
	latitude, hasLatitude := angle(rmcLatitude, "S")
	longitude, hasLongitude := angle(rmcLongitude, "W")
	const placeholderLatitude, placeholderLongitude = 34 + 12.73/60, 108 + 50.0/60
	switch {
	case fields[rmcStatus] != "A" || !hasLatitude || !hasLongitude:
		setNoFix(m, direct.NMEA, noFix)
		return
	case math.Abs(latitude-placeholderLatitude)+math.Abs(longitude-placeholderLongitude) < 1e-6:
		setNoFix(m, direct.NMEA, noFix+", and sends its factory's position")
		return
	}
	fix := direct.Fix{Latitude: latitude, Longitude: longitude}
	if knots, ok := number(rmcSpeed, 1e4); ok {
		fix.Speed = rounded(knots * kmhPerKnot)
	}
	if course, ok := number(rmcCourse, 360); ok {
		fix.Heading = &course
	}
	fix.Time, _ = time.Parse("020106150405", fields[rmcDate]+fields[rmcTime]) // it stays zero if it cannot be read
	setFix(m, direct.NMEA, fix)
}
