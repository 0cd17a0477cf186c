package mcpt

import (
	"encoding/binary"
	"errors"
)

const (
	headerSize = 12
	version2   = 0x80
	ackBit     = 0x10
	kindMask   = 0x0F
	typeAPP    = 204
	name       = "MCPT"

	maxValue = 255
	// Fields from firstLongID up have a length of two bytes.
	firstLongID = 192

	// maxMessages is how many one datagram may hold.
	maxMessages = 8
)

var (
	be = binary.BigEndian

	usualOrder   = []uint8{0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 13, 14, 15, 16}
	grantedOrder = []uint8{1, 14, 0, 2, 3, 4, 5, 6, 8, 10, 12, 13, 15, 16}

	errMalformed = errors.New("not a valid floor message")
)

// Is reports whether a datagram starts with a floor message. They are never sent behind other RTCP.
func Is(datagram []byte) bool {
	return len(datagram) >= headerSize && datagram[1] == typeAPP && string(datagram[8:headerSize]) == name
}

// Append appends the message. A text or a list that is too long for its field is cut short.
func (m *Message) Append(b []byte) []byte {
	start, first := len(b), version2|byte(m.Kind&kindMask)
	if m.WantsAck {
		first |= ackBit
	}
	b = append(be.AppendUint32(append(b, first, typeAPP, 0, 0), m.Sender), name...)
	order := usualOrder
	if m.Kind == Granted {
		order = grantedOrder
	}
	for _, id := range order {
		if field := Fields(1) << id; m.Has&field != 0 {
			at := len(b) + 2
			b = m.appendValue(append(b, id, 0), field)
			b = b[:min(len(b), at+maxValue)]
			for b[at-1] = byte(len(b) - at); (len(b)-start)%4 != 0; {
				b = append(b, 0)
			}
		}
	}
	be.PutUint16(b[start+2:], uint16((len(b)-start)/4-1))
	return b
}

func (m *Message) appendValue(b []byte, field Fields) []byte {
	switch field {
	case HasPriority:
		return append(b, m.Priority, 0)
	case HasSeconds:
		return be.AppendUint16(b, m.Seconds)
	case HasCause:
		return append(be.AppendUint16(b, uint16(m.Cause)), m.Text...)
	case HasPosition:
		return append(b, m.Position, m.QueuePriority)
	case HasParty:
		return append(b, m.Party...)
	case HasMayRequest:
		if m.MayRequest {
			return append(b, 0, 1)
		}
		return append(b, 0, 0)
	case HasUser:
		return append(b, m.User...)
	case HasSequence:
		return be.AppendUint16(b, m.Sequence)
	case HasRole:
		return be.AppendUint16(b, uint16(m.Role))
	case HasAcked:
		return append(b, byte(m.Acked), 0)
	case HasIndicator:
		return be.AppendUint16(b, uint16(m.Indicator))
	case HasSSRC:
		return append(be.AppendUint32(b, m.SSRC), 0, 0)
	case HasUsers:
		return appendUsers(b, m.Users)
	default:
		ssrcs := m.SSRCs[:min(len(m.SSRCs), (maxValue-3)/4)]
		b = append(b, byte(len(ssrcs)), 0, 0)
		for _, ssrc := range ssrcs {
			b = be.AppendUint32(b, ssrc)
		}
		return b
	}
}

func appendUsers(b []byte, users []string) []byte {
	count := len(b)
	b = append(b, 0)
	for _, user := range users {
		if len(b)-count+1+len(user) > maxValue {
			break
		}
		b = append(append(b, byte(len(user))), user...)
		b[count]++
	}
	return b
}

// Parse returns the messages of a datagram, all of which must be well formed.
func Parse(datagram []byte) ([]Message, error) {
	var messages []Message
	for len(datagram) > 0 || messages == nil {
		if !Is(datagram) || datagram[0]&^(ackBit|kindMask) != version2 || len(messages) == maxMessages {
			return nil, errMalformed
		}
		size := 4 * (int(be.Uint16(datagram[2:])) + 1)
		m := Message{Kind: Kind(datagram[0] & kindMask), WantsAck: datagram[0]&ackBit != 0, Sender: be.Uint32(datagram[4:])}
		if size < headerSize || size > len(datagram) || !m.parseFields(datagram[headerSize:size]) {
			return nil, errMalformed
		}
		messages, datagram = append(messages, m), datagram[size:]
	}
	return messages, nil
}

// parseFields takes whole words.
func (m *Message) parseFields(b []byte) bool {
	for len(b) > 0 {
		id, start, size := b[0], 2, int(b[1])
		if id >= firstLongID {
			start, size = 3, int(be.Uint16(b[1:]))
		}
		if start+size > len(b) || !m.parseValue(Fields(1)<<id, b[start:start+size]) {
			return false
		}
		b = b[(start+size+3)&^3:]
	}
	return true
}

func (m *Message) parseValue(field Fields, v []byte) bool {
	const twoBytes = HasPriority | HasSeconds | HasPosition | HasMayRequest | HasSequence | HasRole | HasAcked | HasIndicator
	if field&twoBytes != 0 && len(v) != 2 || field == HasCause && len(v) < 2 || field == HasSSRC && len(v) != 6 {
		return false
	}
	ok := true
	switch field {
	case HasPriority:
		m.Priority = v[0]
	case HasSeconds:
		m.Seconds = be.Uint16(v)
	case HasCause:
		m.Cause, m.Text = Cause(be.Uint16(v)), string(v[2:])
	case HasPosition:
		m.Position, m.QueuePriority = v[0], v[1]
	case HasParty:
		m.Party = string(v)
	case HasMayRequest:
		m.MayRequest = be.Uint16(v) != 0
	case HasUser:
		m.User = string(v)
	case HasSequence:
		m.Sequence = be.Uint16(v)
	case HasRole:
		m.Role = Role(be.Uint16(v))
	case HasAcked:
		m.Acked = Kind(v[0] & kindMask)
	case HasIndicator:
		m.Indicator = Indicator(be.Uint16(v))
	case HasSSRC:
		m.SSRC = be.Uint32(v)
	case HasUsers:
		m.Users, ok = parseUsers(v)
	case HasSSRCs:
		m.SSRCs, ok = parseSSRCs(v)
	default:
		return true
	}
	m.Has |= field
	return ok
}

func parseUsers(v []byte) (users []string, ok bool) {
	if len(v) == 0 {
		return nil, false
	}
	rest := v[1:]
	for range v[0] {
		if len(rest) == 0 || int(rest[0]) >= len(rest) {
			return nil, false
		}
		end := 1 + int(rest[0])
		users, rest = append(users, string(rest[1:end])), rest[end:]
	}
	return users, len(rest) == 0
}

func parseSSRCs(v []byte) (ssrcs []uint32, ok bool) {
	if len(v) < 3 || len(v) != 3+4*int(v[0]) {
		return nil, false
	}
	for v = v[3:]; len(v) > 0; v = v[4:] {
		ssrcs = append(ssrcs, be.Uint32(v))
	}
	return ssrcs, true
}
