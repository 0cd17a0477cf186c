package hytera

import (
	"encoding/binary"
	"slices"
	"strings"
	"time"
	"unicode/utf16"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/peers"
)

const (
	// inquiryTime is how long an inquiry may take before a hello starts it again.
	inquiryTime = 5 * time.Second
	// maxInquiries bounds those that are made of a repeater which tells its ID, and not the rest.
	maxInquiries = 3

	// ownID is the one that other masters give themselves, 100.
	ownID   = "\x64\x00\x00\x00"
	success = "\x00"
)

// RDAC can also change a repeater's settings, so these are all the messages that it is ever sent.
var (
	askID        = rdacMessage{opReadID, ownID + "\x01"}
	tellWhoWeAre = rdacMessage{opWhoAreYou + opAnswer, success + ownID + "\x02"}
	askModel     = rdacMessage{opRead, ownID + "\x02\x00"}
	askChannel   = rdacMessage{opRead, ownID + "\x02\x01"}
)

// Places in the bodies of the answers. Text is UTF-16, padded with zeros.
const (
	answerID      = 1
	answerIDEnd   = 5
	answerSubject = 5 // the two bytes that the request has after our ID

	modelFirmware = 39
	modelName     = 71
	modelModel    = 103
	modelSerial   = 167
	modelEnd      = 199

	channelMode       = 9
	channelTransmitHz = 12
	channelReceiveHz  = 16
	channelEnd        = 20
	modeAnalog        = 1
)

// An identity is what a repeater has told of itself. The ID is zero until it has.
type identity struct {
	id                                  uint32
	firmware, name, model, serialNumber string
	transmitHz, receiveHz               uint32
	isAnalog                            bool
}

// An inquiryStep is what an inquiry waits for. Each leads to the next, and a hello may start them again.
type inquiryStep uint8

const (
	awaitingHello inquiryStep = iota
	awaitingConnection
	awaitingID
	awaitingQuestion
	awaitingModel
	awaitingChannel
	inquiryOver
)

// An inquiry reads a repeater's identity over RDAC. Its methods return the packets to send.
type inquiry struct {
	identity
	step    inquiryStep
	started time.Time
	tries   int
	number  uint16 // of our last data
}

// renew has the identity read again, and keeps it until then.
func (q *inquiry) renew() { *q = inquiry{identity: q.identity} }

func (q *inquiry) hello(now time.Time) []rdacPacket {
	if q.step == inquiryOver || now.Sub(q.started) < inquiryTime || q.id != 0 && q.tries >= maxInquiries {
		return nil
	}
	q.step, q.started, q.number = awaitingConnection, now, 0
	q.tries++
	return []rdacPacket{{kind: rdacConnect}}
}

func (q *inquiry) receive(p rdacPacket) []rdacPacket {
	switch {
	case p.kind == rdacAccepted && q.step == awaitingConnection:
		q.step++
		return []rdacPacket{q.data(askID)}
	case p.kind != rdacData || q.step == awaitingHello:
		return nil
	}
	return append([]rdacPacket{{kind: rdacAck, number: p.number}}, q.read(p.rdacMessage)...)
}

// read takes the message that the present step waits for, and ignores any other.
func (q *inquiry) read(m rdacMessage) (next []rdacPacket) {
	switch body := []byte(m.body); {
	case q.step == awaitingID && m.answers(askID, answerIDEnd):
		q.id = binary.LittleEndian.Uint32(body[answerID:])
	case q.step == awaitingQuestion && m.opcode == opWhoAreYou:
		next = []rdacPacket{q.data(tellWhoWeAre), q.data(askModel)}
	case q.step == awaitingModel && m.answers(askModel, modelEnd):
		q.firmware, q.name = readText(body[modelFirmware:modelName]), readText(body[modelName:modelModel])
		q.model, q.serialNumber = readText(body[modelModel:modelSerial]), readText(body[modelSerial:modelEnd])
		next = []rdacPacket{q.data(askChannel)}
	case q.step == awaitingChannel && m.answers(askChannel, channelEnd):
		q.transmitHz, q.receiveHz = binary.LittleEndian.Uint32(body[channelTransmitHz:]), binary.LittleEndian.Uint32(body[channelReceiveHz:])
		q.isAnalog = body[channelMode] == modeAnalog
		next = []rdacPacket{{kind: rdacClose, number: q.number}}
	default:
		return nil
	}
	q.step++
	return next
}

func (q *inquiry) data(m rdacMessage) rdacPacket {
	q.number++
	return rdacPacket{kind: rdacData, number: q.number, rdacMessage: m}
}

// answers reports whether the message grants the request, with a body of at least the size.
func (m rdacMessage) answers(request rdacMessage, size int) bool {
	return m.opcode == request.opcode+opAnswer && len(m.body) >= size && strings.HasPrefix(m.body, success) &&
		(request.opcode != opRead || strings.HasPrefix(m.body[answerSubject:], request.body[len(ownID):]))
}

func readText(field []byte) string {
	var units []uint16
	for unit := range slices.Chunk(field, 2) {
		units = append(units, binary.LittleEndian.Uint16(unit))
	}
	text, _, _ := strings.Cut(string(utf16.Decode(units)), "\x00")
	return peers.Text(text)
}

func (i *identity) description(colour dmr.ColourCode) peers.Description {
	about := lmr.PeerAbout{Software: i.firmware, Hardware: i.model, TransmitHz: i.transmitHz, ReceiveHz: i.receiveHz, ColourCode: uint8(colour)}
	if i.serialNumber != "" {
		about.Description = "serial number " + i.serialNumber
	}
	return peers.Description{ID: i.id, Callsign: i.name, About: about}
}
