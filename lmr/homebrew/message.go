package homebrew

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// A tag is the text that opens a message. Most are followed by a repeater's ID.
type tag string

const (
	tagVoice tag = dmrstream.Tag

	// From a repeater.
	tagLogin    tag = "RPTL"
	tagKey      tag = "RPTK"
	tagConfig   tag = "RPTC"
	tagOptions  tag = "RPTO"
	tagPing     tag = "RPTPING"
	tagLeave    tag = "RPTCL"
	tagSite     tag = "RPTG"
	tagAlias    tag = "DMRA"
	tagPosition tag = "DMRG"

	// From a master. The answer to a login has the salt in place of the ID.
	tagAck    tag = "RPTACK"
	tagRefuse tag = "MSTNAK"
	tagPong   tag = "MSTPONG"
	tagClose  tag = "MSTCL"
	tagBeacon tag = "RPTSBKN"

	// On the local link.
	tagHostConfig tag = "DMRC"
	tagHostPong   tag = "DMRP"
)

const (
	idSize         = 4
	configSize     = 302
	hostConfigSize = 119
	// A master may add this much to its answers; one public master does.
	answerSlack = 32
)

type (
	salt   [4]byte
	digest [sha256.Size]byte
)

// proof is what a repeater that knows the password makes of the salt.
func (s salt) proof(password string) digest { return sha256.Sum256(append(s[:], password...)) }

// A shape is the sizes that a message may have after its tag and ID.
type shape struct {
	tag         tag
	least, most int
}

// mayBeBare reports whether a message may be its tag alone, and so has the ID zero. XLX answers in that way.
func (t tag) mayBeBare() bool {
	return t == tagAck || t == tagRefuse || t == tagClose || t == tagPong || t == tagHostPong
}

// Aliases and positions come whole, or cut short by a gateway that puts its ID in front.
var (
	aliasShape    = shape{tagAlias, 7, 11}
	positionShape = shape{tagPosition, 6, 10}
)

// What each role hears. RPTCL stands before RPTC, which opens with the same letters.
var (
	toMaster = []shape{
		{tagPing, 0, 0},
		{tagLogin, 0, 0},
		{tagKey, sha256.Size, sha256.Size},
		{tagLeave, 0, 0},
		{tagConfig, configSize - len(tagConfig) - idSize, configSize - len(tagConfig) - idSize},
		{tagOptions, 0, maxOptions},
		{tagSite, 17, 17},
		aliasShape,
		positionShape,
	}
	toRepeater = []shape{
		{tagPong, 0, answerSlack},
		{tagAck, 0, answerSlack},
		{tagRefuse, 0, answerSlack},
		{tagClose, 0, answerSlack},
		{tagBeacon, 0, answerSlack},
		aliasShape,
		positionShape,
	}
	toGateway = []shape{
		{tagHostPong, 0, 0},
		{tagHostConfig, hostConfigSize - len(tagHostConfig) - idSize, hostConfigSize - len(tagHostConfig) - idSize},
		aliasShape,
		positionShape,
	}
)

// maxOptions is the longest text that a repeater can send as its options, in bytes.
const maxOptions = maxDatagram - len(tagOptions) - idSize

// A message is any datagram but voice.
type message struct {
	tag  tag
	id   dmrstream.Station
	body []byte
}

var (
	faultShort   = drop.New(link.Short, "the message is too short for its type")
	faultLong    = drop.New(link.Long, "the message is too long for its type")
	faultUnknown = drop.New(link.Malformed, "not a message that this end of a Homebrew link takes")
)

func (t tag) opens(datagram []byte) bool {
	return len(datagram) >= len(t) && string(datagram[:len(t)]) == string(t)
}

// parseMessage reads a datagram that has one of the shapes. The message points into it.
func parseMessage(datagram []byte, shapes []shape) (message, *drop.Cause) {
	fault := faultUnknown
	if len(datagram) < len(tagLogin) {
		fault = faultShort
	}
	for _, s := range shapes {
		switch size := len(datagram) - len(s.tag) - idSize; {
		case !s.tag.opens(datagram):
		case size == -idSize && s.tag.mayBeBare():
			return message{tag: s.tag}, nil
		case size < s.least:
			fault = faultShort
		case size > s.most:
			fault = faultLong
		default:
			rest := datagram[len(s.tag):]
			return message{s.tag, dmrstream.Station(binary.BigEndian.Uint32(rest)), rest[idSize:]}, nil
		}
	}
	return message{}, fault
}

func (m message) appendTo(dst []byte) []byte {
	return append(binary.BigEndian.AppendUint32(append(dst, m.tag...), uint32(m.id)), m.body...)
}

// A salt travels where other messages have the ID.
func (s salt) asID() dmrstream.Station { return dmrstream.Station(binary.BigEndian.Uint32(s[:])) }

func (m message) salt() (s salt) {
	binary.BigEndian.PutUint32(s[:], uint32(m.id))
	return s
}
