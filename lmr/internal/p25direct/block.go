// Package p25direct is what P25 links share for reaching single radios: conventional signalling, where each radio is, and
// private calls.
package p25direct

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"slices"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr/dmr"
)

// A Block is a TSBK: opcode, maker, two bytes of arguments, two IDs, and a CRC. Some opcodes mean one thing from a radio
// and another toward it, so a block is never passed on as it came.
type Block [12]byte

type opcode uint8

const (
	opStatus       opcode = 0x18
	opStatusAnswer opcode = 0x19
	opStatusQuery  opcode = 0x1A
	opShortMessage opcode = 0x1C
	opMonitor      opcode = 0x1D
	opAlert        opcode = 0x1F
	opAcknowledge  opcode = 0x20
	opFunction     opcode = 0x24
	// opAlarm is a denial toward a radio.
	opAlarm opcode = 0x27
)

// The extended functions. An answer has isAnswer added.
const (
	functionCheck     = 0x00
	functionUninhibit = 0x7E
	functionInhibit   = 0x7F
	isAnswer          = 0x80
)

const (
	lastBlock   = 0x80
	isEncrypted = 0x40
	opcodeMask  = 0x3F
	// fromFixedSide marks an acknowledgement or a denial that is on its way to a radio, and hasSystemID one whose first ID
	// is the system's.
	fromFixedSide = 0x80
	hasSystemID   = 0x40
	manDown       = 0x01

	firstID, secondID, crcOffset = 4, 7, 10
	lastStandardMaker            = 1

	// rawVersion opens a direct.Raw that holds a block.
	rawVersion = 2
)

func newBlock(op opcode, arguments uint16, first, second bridge.RadioID) (b Block) {
	b[0] = lastBlock | byte(op)
	binary.BigEndian.PutUint16(b[2:], arguments)
	dmr.ID(first).Put(b[firstID:])
	dmr.ID(second).Put(b[secondID:])
	binary.BigEndian.PutUint16(b[crcOffset:], dmr.CRC(b[:crcOffset])) // the two standards have the same
	return b
}

// IsSound reports whether the CRC is right.
func (b *Block) IsSound() bool {
	return binary.BigEndian.Uint16(b[crcOffset:]) == dmr.CRC(b[:crcOffset])
}

// Opcode is for a link's own header.
func (b *Block) Opcode() byte { return b[0] & opcodeMask }

func (b *Block) ids() (first, second bridge.RadioID) {
	return bridge.RadioID(dmr.ReadID(b[firstID:])), bridge.RadioID(dmr.ReadID(b[secondID:]))
}

func (b Block) raw() direct.Raw { return append(direct.Raw{rawVersion}, b[:]...) }

func fromRaw(raw direct.Raw) (b Block, ok bool) {
	if len(raw) != 1+len(b) || raw[0] != rawVersion {
		return b, false
	}
	return Block(raw[1:]), true
}

// acknowledged names what an acknowledgement or a denial answers.
var acknowledged = map[opcode]direct.Kind{
	opAlert: direct.Alert, opAlarm: direct.Alarm, opStatus: direct.Status, opShortMessage: direct.ShortMessage,
	opStatusQuery: direct.StatusQuery, opFunction: direct.Check, opMonitor: direct.Monitor,
}

// acknowledgement is one toward a radio.
func acknowledgement(op opcode, source, target bridge.RadioID) Block {
	return newBlock(opAcknowledge, uint16(fromFixedSide|op)<<8, source, target)
}

// Read says what a sound block means. It returns false for one that is encrypted, a maker's own or a trunked system's.
// Unless the block is known to be from a radio, its direction is told from its form, and from sender, which is the source
// as the link names it, or zero.
func (b *Block) Read(isFromRadio bool, sender bridge.RadioID) (m direct.Message, ok bool) {
	if b[0]&isEncrypted != 0 || b[1] > lastStandardMaker {
		return m, false
	}
	op := opcode(b.Opcode())
	target, source := b.ids()
	isReversed := false
	switch op {
	case opAlert:
		m.Kind = direct.Alert
	case opStatus, opStatusAnswer:
		m.Kind, m.Detail = direct.Status, fmt.Sprintf("unit status %d, user status %d", b[2], b[3])
		if m.IsConfirmed = op == opStatus; op == opStatusAnswer {
			m.Answers = direct.StatusQuery
		}
	case opStatusQuery:
		m.Kind = direct.StatusQuery
	case opShortMessage:
		m.Kind, m.IsConfirmed, m.Detail = direct.ShortMessage, true, fmt.Sprint("message ", binary.BigEndian.Uint16(b[2:]))
	case opMonitor:
		m.Kind, isReversed = direct.Monitor, sender != 0 && sender == target
	case opAcknowledge:
		// dvmhost's are toward a radio, and have neither the mark nor a source.
		isReversed = b[2]&fromFixedSide != 0 || target == 0
		if b[2]&hasSystemID != 0 || target == 0 {
			target = cmp.Or(sender, direct.FixedNetwork)
		}
		m.Answers = acknowledged[opcode(b[2]&opcodeMask)]
		m.Kind = cmp.Or(map[direct.Kind]direct.Kind{direct.Alert: direct.AlertAnswer, direct.Alarm: direct.AlarmAnswer}[m.Answers], direct.Response)
	case opFunction:
		isReversed = b[3]&isAnswer == 0
		b.readFunction(&m)
	case opAlarm:
		return b.readAlarm(isFromRadio), true
	default:
		return m, false
	}
	if isReversed {
		source, target = target, source
	}
	m.Source, m.Destination, m.IsPrivate = source, uint32(target), true
	switch {
	case m.Kind == direct.Alert, m.IsConfirmed:
		m.Replies = []direct.Raw{acknowledgement(op, target, source).raw()}
	case m.Kind == direct.Check:
		m.Replies = []direct.Raw{newBlock(opFunction, isAnswer, source, target).raw()}
	}
	b.identify(&m)
	return m, true
}

func (b *Block) identify(m *direct.Message) {
	sum := fnv.New64a()
	sum.Write(b[:crcOffset])
	m.Raw, m.Payload, m.Digest = b.raw(), slices.Clone(b[:]), sum.Sum64()
}

func (b *Block) readFunction(m *direct.Message) {
	switch function := binary.BigEndian.Uint16(b[2:]); function {
	case functionCheck:
		m.Kind = direct.Check
	case functionCheck | isAnswer:
		m.Kind, m.Answers = direct.CheckAnswer, direct.Check
	case functionInhibit:
		m.Kind = direct.Inhibit
	case functionUninhibit:
		m.Kind = direct.Uninhibit
	case functionInhibit | isAnswer:
		m.Kind, m.Answers, m.Detail = direct.InhibitAnswer, direct.Inhibit, "inhibited"
	case functionUninhibit | isAnswer:
		m.Kind, m.Answers, m.Detail = direct.InhibitAnswer, direct.Uninhibit, "uninhibited"
	default:
		m.Kind, m.Detail = direct.Command, fmt.Sprintf("extended function %#04x", function)
	}
}

func (b *Block) readAlarm(isFromRadio bool) direct.Message {
	group, radio := b.ids()
	m := direct.Message{Kind: direct.Alarm, Source: radio, Destination: uint32(uint16(group))}
	switch {
	case !isFromRadio && (b[2]&^manDown != 0 || b[3] != 0 || b[firstID] != 0): // a denial
		m = direct.Message{
			Kind: direct.Refusal, Source: direct.FixedNetwork, Destination: uint32(radio), IsPrivate: true, Verdict: direct.Refused,
			Answers: acknowledged[opcode(b[2]&opcodeMask)], Detail: fmt.Sprintf("it denies opcode %#02x, for reason %#02x", b[2]&opcodeMask, b[3]),
		}
	case b[2]&manDown != 0:
		m.Detail = "man down"
	}
	b.identify(&m)
	return m
}

// compose returns the block that takes a message toward a radio. It returns false for what P25 does not carry, for an
// alarm, and for a command that has not come as a P25 block.
func compose(m *direct.Message) (Block, bool) {
	source, target := m.Source, bridge.RadioID(m.Destination)
	came, isP25 := fromRaw(m.Raw)
	switch m.Kind {
	case direct.Alert:
		return newBlock(opAlert, 0, target, source), true
	case direct.AlertAnswer:
		return acknowledgement(opAlert, source, target), true
	case direct.AlarmAnswer:
		return acknowledgement(opAlarm, source, target), isP25 || m.Raw == nil
	case direct.Check:
		return newBlock(opFunction, functionCheck, source, target), true
	case direct.CheckAnswer:
		return newBlock(opFunction, functionCheck|isAnswer, target, source), true
	case direct.Response:
		return acknowledgement(opcode(came[2]&opcodeMask), source, target), isP25
	case direct.Monitor:
		return newBlock(opMonitor, binary.BigEndian.Uint16(came[2:]), source, target), isP25
	case direct.Status:
		return newBlock(opStatus, binary.BigEndian.Uint16(came[2:]), target, source), isP25
	case direct.Alarm:
		return Block{}, false
	default: // the same in both directions, or a reply that Read has made
		return came, isP25
	}
}
