package dfsi

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// A control message is its type, a version and, in all but a heartbeat, more:
//
//	connect            tag, host's RTP port (2), SSRC (4), station's heartbeat period, host's (in seconds)
//	ack                type, version and tag of the request, code, length of the data, data
//	select channel     tag, receive channel, transmit channel
//	report selections  tag
//	disconnect         tag
type messageType uint8

const (
	typeConnect    messageType = 0x00
	typeHeartbeat  messageType = 0x01
	typeAck        messageType = 0x02
	typeSelect     messageType = 0x05
	typeReport     messageType = 0x08
	typeDisconnect messageType = 0x09

	version    = 0x01
	maxControl = 256
)

var heartbeat = []byte{byte(typeHeartbeat), version}

// An ackCode is a station's answer to a request.
type ackCode uint8

const (
	accepted ackCode = iota
	refused
	connectedElsewhere
	makerUnsupported
	versionUnsupported
	functionUnsupported
	badParameters
	busy
)

var ackTexts = [...]string{
	accepted: "accepted", refused: "refused", connectedElsewhere: "it is connected to another host",
	makerUnsupported: "it does not know that manufacturer's message", versionUnsupported: "it does not know that version",
	functionUnsupported: "it does not have that function", badParameters: "bad parameters", busy: "it is busy",
}

func (c ackCode) String() string {
	if int(c) < len(ackTexts) {
		return ackTexts[c]
	}
	return fmt.Sprintf("code %d", uint8(c))
}

var (
	errShortControl = drop.New(link.Short, "too short for its control message")
	errLongControl  = drop.New(link.Long, "too long for a control message")
	errUnsupported  = drop.New(link.Unsupported, "a control message that this end does not take")
)

// A message is any of the control service. body is what follows its version.
type message struct {
	kind    messageType
	version byte
	body    []byte
}

func parseMessage(datagram []byte) (message, *drop.Cause) {
	switch {
	case len(datagram) > maxControl:
		return message{}, errLongControl
	case len(datagram) < len(heartbeat), len(datagram) == len(heartbeat) && messageType(datagram[0]) != typeHeartbeat:
		return message{}, errShortControl
	}
	return message{messageType(datagram[0]), datagram[1], datagram[2:]}, nil
}

// tag is that of a request.
func (m message) tag() byte { return m.body[0] }

func request(kind messageType, tag byte, rest ...byte) []byte {
	return append([]byte{byte(kind), version, tag}, rest...)
}

// answer returns the ack of a request.
func (m message) answer(code ackCode, data ...byte) []byte {
	return append([]byte{byte(typeAck), version, byte(m.kind), m.version, m.tag(), byte(code), byte(len(data))}, data...)
}

// terms are what a host asks for when it connects.
type terms struct {
	voicePort                 uint16
	ssrc                      uint32
	stationPeriod, hostPeriod time.Duration
}

func (t terms) request(tag byte) []byte {
	m := binary.BigEndian.AppendUint16(request(typeConnect, tag), t.voicePort)
	return append(binary.BigEndian.AppendUint32(m, t.ssrc), byte(t.stationPeriod/time.Second), byte(t.hostPeriod/time.Second))
}

func (m message) terms() (t terms, ok bool) {
	const portOffset, ssrcOffset, stationOffset, hostOffset = 1, 3, 7, 8
	if len(m.body) <= hostOffset {
		return t, false
	}
	t = terms{
		voicePort: binary.BigEndian.Uint16(m.body[portOffset:]), ssrc: binary.BigEndian.Uint32(m.body[ssrcOffset:]),
		stationPeriod: time.Duration(m.body[stationOffset]) * time.Second, hostPeriod: time.Duration(m.body[hostOffset]) * time.Second,
	}
	return t, t.voicePort != 0 && t.stationPeriod != 0 && t.hostPeriod != 0
}

// channel is that of a request to select one.
func (m message) channel() (channel lmr.Channel, ok bool) {
	const receiveOffset, transmitOffset = 1, 2
	if len(m.body) <= transmitOffset {
		return channel, false
	}
	return lmr.Channel{Receive: m.body[receiveOffset], Transmit: m.body[transmitOffset]}, true
}

type ack struct {
	of   messageType
	tag  byte
	code ackCode
	data []byte
}

func (m message) ack() (a ack, ok bool) {
	const tagOffset, codeOffset, lengthOffset, dataOffset = 2, 3, 4, 5
	if len(m.body) < dataOffset || len(m.body) < dataOffset+int(m.body[lengthOffset]) {
		return a, false
	}
	return ack{messageType(m.body[0]), m.body[tagOffset], ackCode(m.body[codeOffset]), m.body[dataOffset:][:m.body[lengthOffset]]}, true
}

// voicePort is the station's, in the ack of a connect, after a version. It is zero if it is missing.
func (a ack) voicePort() uint16 {
	const size = 3
	if len(a.data) < size {
		return 0
	}
	return binary.BigEndian.Uint16(a.data[1:])
}
