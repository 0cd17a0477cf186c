package dmrdata

import (
	"fmt"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr/dmr"
)

// A control is a CSBK: opcode, feature set, two bytes of arguments, and two IDs. The first ID is the destination's,
// except in a refusal and in the request for an extended function.
type control [10]byte

type opcode uint8

// The standard's opcodes.
const (
	opCallRequest opcode = 0x04
	opCallAnswer  opcode = 0x05
	opAhoy        opcode = 0x1C // with which a trunked system may stun a radio
	opRefusal     opcode = 0x26
	opWakeUp      opcode = 0x38
	opPreamble    opcode = 0x3D
)

// Motorola's opcodes, which other makers use too.
const (
	motorolaFID dmr.FID = 0x10

	opMonitor     opcode = 0x1D
	opAlert       opcode = 0x1F
	opAcknowledge opcode = 0x20
	opFunction    opcode = 0x24
	opAlarm       opcode = 0x27
)

// The extended functions. An answer has isAnswer added.
const (
	functionCheck     = 0x00
	functionUninhibit = 0x7E
	functionInhibit   = 0x7F
	isAnswer          = 0x80
)

const (
	lastBlock     = 0x80
	opcodeMask    = 0x3F
	controlFirst  = 4
	controlSecond = 7
	goAhead       = 0x20
)

func newControl(op opcode, fid dmr.FID, first, second dmr.ID) (c control) {
	c[0], c[1] = lastBlock|byte(op), byte(fid)
	first.Put(c[controlFirst:])
	second.Put(c[controlSecond:])
	return c
}

func (c control) block() dmr.Block { return sealed(dmr.TypeCSBK, c, csbkMask) }
func (c control) opcode() opcode   { return opcode(c[0] & opcodeMask) }
func (c control) fid() dmr.FID     { return dmr.FID(c[1]) }

// with returns the block with these arguments, ready for the air.
func (c control) with(first, second byte) Transmission {
	c[2], c[3] = first, second
	return Transmission{c.block()}
}

// isLocal reports whether the block concerns only the channel that it is on.
func (c control) isLocal() bool {
	return c.opcode() == opPreamble || c.fid() == 0 && c.opcode() == opWakeUp
}

// asked names what an acknowledgement or a refusal answers.
var asked = map[opcode]direct.Kind{
	opCallRequest: direct.CallRequest, opAlert: direct.Alert, opFunction: direct.Check, opAlarm: direct.Alarm, opMonitor: direct.Monitor,
}

func readControl(c control) direct.Message {
	first, second := dmr.ReadID(c[controlFirst:]), dmr.ReadID(c[controlSecond:])
	m := direct.Message{Kind: direct.Command, Source: bridge.RadioID(second), Destination: uint32(first), IsPrivate: true}
	switch c.fid() {
	case 0:
		readStandard(&m, c)
	case motorolaFID:
		readMotorola(&m, c)
	}
	if m.Kind == direct.Command || m.Kind == direct.Control {
		m.Detail = fmt.Sprintf("opcode %#02x, feature set %#02x, arguments %x", uint8(c.opcode()), uint8(c.fid()), c[2:controlFirst])
	}
	return m
}

func readStandard(m *direct.Message, c control) {
	switch c.opcode() {
	case opCallRequest:
		m.Kind = direct.CallRequest
		m.Replies = []direct.Raw{newControl(opCallAnswer, 0, dmr.ID(m.Source), dmr.ID(m.Destination)).with(0, goAhead).Raw()}
	case opCallAnswer:
		m.Kind, m.Answers = direct.CallAnswer, direct.CallRequest
	case opRefusal:
		m.Source, m.Destination = bridge.RadioID(m.Destination), uint32(m.Source)
		m.Kind, m.Answers, m.Verdict = direct.Refusal, asked[opcode(c[2]&opcodeMask)], direct.Refused
		m.Detail = fmt.Sprintf("it refuses opcode %#02x, for reason %#02x", c[2]&opcodeMask, c[3])
	case opAhoy:
	default:
		m.Kind = direct.Control
	}
}

func readMotorola(m *direct.Message, c control) {
	switch c.opcode() {
	case opAlarm:
		m.Kind, m.IsPrivate = direct.Alarm, false
	case opMonitor:
		m.Kind = direct.Monitor
	case opAlert:
		m.Kind = direct.Alert
		m.Replies = []direct.Raw{newControl(opAcknowledge, motorolaFID, dmr.ID(m.Source), dmr.ID(m.Destination)).with(c[0], 0).Raw()}
	case opAcknowledge:
		switch m.Answers = asked[opcode(c[2]&opcodeMask)]; m.Answers {
		case direct.Alert:
			m.Kind = direct.AlertAnswer
		case direct.Alarm:
			m.Kind = direct.AlarmAnswer
		default:
			m.Kind = direct.Control
		}
	case opFunction:
		readFunction(m, c)
	default:
	}
}

func readFunction(m *direct.Message, c control) {
	if c[3]&isAnswer == 0 {
		m.Source, m.Destination = bridge.RadioID(m.Destination), uint32(m.Source)
	}
	switch c[3] {
	case functionCheck:
		m.Kind, m.Replies = direct.Check, []direct.Raw{c.with(c[2], isAnswer).Raw()}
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
	}
}
