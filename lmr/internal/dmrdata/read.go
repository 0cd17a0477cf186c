package dmrdata

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr/dmr"
)

// The last byte of a response is its class, its type and the sequence that it answers.
const (
	classReceived  = 0
	classRefused   = 1
	responseAck    = 0x08
	refusalBadCRC  = 1
	sequenceMask   = 0x07
	responseOffset = 9
)

var refusalWords = [8]string{
	"its format is not known", "it came damaged", "the radio's memory is full", "a fragment is out of order",
	"it cannot be delivered", "it is out of order", "it is not allowed", "for a reason that is not known",
}

// read says what the packet means. t is how it came.
func (p *packet) read(t Transmission) direct.Message {
	h := &p.header
	m := direct.Message{
		Kind: direct.Data, Source: bridge.RadioID(h.source()), Destination: uint32(h.destination()), IsPrivate: !h.isGroup(),
		IsConfirmed: h.isConfirmed() && !h.isGroup(), Sequence: h.sequence(), Raw: t.Raw(), Payload: p.payload,
	}
	if m.IsConfirmed && !p.isOpaque && !h.isFragment() {
		response := newHeader(formatResponse, h.service(), h.destination(), h.source())
		response[responseOffset] = responseAck | m.Sequence
		m.Replies = []direct.Raw{Transmission{response.block()}.Raw()}
	}
	content := [][]byte{p.payload}
	switch {
	case h.format() == formatResponse:
		readResponse(&m, h[responseOffset])
		content = append(content, h[responseOffset:])
	case p.isOpaque, h.isFragment():
		m.Detail, content = "encrypted, a maker's own, or a part of a packet", [][]byte{t[1:].Raw()}
	case h.format() == formatUDT:
		readUDT(&m, h, p.payload)
	case h.isShort():
		readShortData(&m, h, p.payload)
		content = append(content, h[8:9])
		if h.blocks() == 0 {
			content = append(content, h[9:])
		}
	case h.service() == serviceShortData:
		if text := string(p.payload); utf8.ValidString(text) && text != "" && !strings.ContainsFunc(text, unicode.IsControl) {
			setText(&m, direct.ShortData, text)
		}
	default:
		if d, ok := p.datagram(); ok {
			d.read(&m)
			content = [][]byte{d.id[:], d.payload}
		}
	}
	if m.Kind == direct.Data && m.Detail == "" {
		m.Detail = fmt.Sprintf("%d bytes for service %d", len(p.payload), h.service())
	}
	m.Digest = digest(&m, content...)
	return m
}

func readResponse(m *direct.Message, code byte) {
	class, kind := code>>6, code>>3&7
	m.Kind, m.Sequence = direct.Response, code&sequenceMask
	switch {
	case class == classReceived:
	case class == classRefused && kind != refusalBadCRC:
		m.Verdict, m.Detail = direct.Refused, refusalWords[kind]
	default: // a request for some blocks again is served by sending all
		m.Verdict, m.Detail = direct.Resend, refusalWords[refusalBadCRC]
	}
}

// The encodings of defined short data. Hytera's texts claim to be decimal digits.
const (
	encodingHytera  = 1
	encodingSeven   = 2
	encodingLatin1  = 3
	encodingUTF8    = 18
	encodingUTF16   = 19
	encodingUTF16BE = 20
	encodingUTF16LE = 21

	hyteraPrefix = 2
)

func readShortData(m *direct.Message, h *header, data []byte) {
	if h.format() == formatRaw {
		if h.blocks() == 0 {
			m.Kind, m.Detail = direct.Status, fmt.Sprintf("status %d", int(h[8]&3)<<8|int(h[9]))
		}
		return
	}
	switch h[8] >> 2 {
	case encodingHytera:
		if len(data) > hyteraPrefix && data[0] == 0 && data[1] <= 1 {
			setText(m, direct.Hytera, fromUTF16(data[hyteraPrefix:], littleEndian))
		}
	case encodingSeven:
		setText(m, direct.ShortData, fromSevenBits(data, 8*len(data)-int(h[9]%8)))
	case encodingLatin1:
		setText(m, direct.ShortData, fromLatin1(data))
	case encodingUTF8:
		setText(m, direct.ShortData, string(data))
	case encodingUTF16, encodingUTF16BE:
		setText(m, direct.ShortData, fromUTF16(data, bigEndian))
	case encodingUTF16LE:
		setText(m, direct.ShortData, fromUTF16(data, littleEndian))
	}
}

// The formats of UDT.
const (
	udtSeven     = 3
	udtLatin1    = 4
	udtNMEA      = 5
	udtUTF16     = 7
	udtAddressed = 10
	udtLIP       = 11

	udtAddressSize = 4
)

func readUDT(m *direct.Message, h *header, data []byte) {
	switch h[1] & 0x0F {
	case udtSeven:
		setText(m, direct.UDT, fromSevenBits(data, 8*len(data)-4*int(h[8]>>3&1)))
	case udtLatin1:
		setText(m, direct.UDT, fromLatin1(data))
	case udtUTF16:
		setText(m, direct.UDT, fromUTF16(data, bigEndian))
	case udtAddressed:
		setText(m, direct.UDT, fromUTF16(data[min(udtAddressSize, len(data)):], bigEndian))
	case udtNMEA:
		readPackedNMEA(m, data)
	case udtLIP:
		readLIP(m, data)
	}
}

// Compose returns a message of ours, or of another kind of link, as it goes on the air, or nil for a kind that we do not make.
func Compose(m *direct.Message) Transmission {
	source, destination := dmr.ID(m.Source), dmr.ID(m.Destination)
	switch {
	case m.Kind == direct.Text:
		return composeText(m)
	case !m.IsPrivate:
	case m.Kind == direct.Check:
		return newControl(opFunction, motorolaFID, source, destination).with(0, functionCheck)
	case m.Kind == direct.CheckAnswer:
		return newControl(opFunction, motorolaFID, destination, source).with(0, functionCheck|isAnswer)
	case m.Kind == direct.AlertAnswer:
		return newControl(opAcknowledge, motorolaFID, destination, source).with(lastBlock|byte(opAlert), 0)
	case m.Kind == direct.Alert:
		return newControl(opAlert, motorolaFID, destination, source).with(0, 0)
	case m.Kind == direct.PositionRequest:
		return composeUDP(m, portLRRP, positionRequest(m))
	}
	return nil
}
