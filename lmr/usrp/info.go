package usrp

import (
	"bytes"
	"encoding/json"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// The set-info record, in the payload of a text packet.
const (
	infoTag         = 0x08
	infoLength      = 1 // of what follows it
	infoSource      = 2
	infoDestination = 9
	infoFlags       = 13
	infoText        = 14 // ends with a zero byte

	privateFlag = 0x80
	maxID       = 1<<24 - 1
	maxAlias    = 64 // bytes
)

// info is what a set-info record says.
type info struct {
	source      bridge.RadioID
	destination bridge.GroupID
	private     bool
	alias       string
}

func (i info) call() bridge.CallInfo {
	return bridge.CallInfo{Source: i.source, Destination: i.destination, Alias: i.alias}
}

// parseInfo goes by the zero byte and not by the length, which senders fill in carelessly.
func parseInfo(payload []byte) (info, *drop.Cause) {
	if payload[0] != infoTag {
		return info{}, errOther
	}
	if len(payload) < infoText {
		return info{}, errInfo
	}
	text, _, _ := bytes.Cut(payload[infoText:], []byte{0})
	return info{
		source:      bridge.RadioID(uint24(payload[infoSource:])),
		destination: bridge.GroupID(uint24(payload[infoDestination:])),
		private:     payload[infoFlags]&privateFlag != 0,
		alias:       parseAlias(text),
	}, nil
}

// parseAlias takes a callsign, or a JSON object with a callsign and a name.
func parseAlias(text []byte) string {
	alias := string(text)
	var named struct{ Call, Name string }
	if strings.HasPrefix(alias, "{") && json.Unmarshal(text, &named) == nil {
		alias = named.Call + " " + named.Name
	}
	printable := func(r rune) rune {
		if r == utf8.RuneError || !unicode.IsPrint(r) {
			return -1
		}
		return r
	}
	return strings.TrimSpace(shorten(strings.Map(printable, alias)))
}

func shorten(alias string) string {
	end := min(len(alias), maxAlias)
	for end > 0 && end < len(alias) && !utf8.RuneStart(alias[end]) {
		end--
	}
	return alias[:end]
}

// appendTo pads the record with zeros to the size of a frame, since urfd and USRP2DMR take no other.
func (i info) appendTo(dst []byte) []byte {
	alias := shorten(i.alias)
	var fixed [infoText]byte
	fixed[0], fixed[infoLength] = infoTag, byte(infoText-infoSource+len(alias)+1)
	putUint24(fixed[infoSource:], uint32(i.source))
	putUint24(fixed[infoDestination:], uint32(i.destination))
	dst = append(append(dst, fixed[:]...), alias...)
	return append(dst, make([]byte, frameSize-infoText-len(alias))...)
}

func uint24(b []byte) uint32 { return uint32(b[0])<<16 | uint32(b[1])<<8 | uint32(b[2]) }

func putUint24(b []byte, v uint32) { b[0], b[1], b[2] = byte(v>>16), byte(v>>8), byte(v) }
