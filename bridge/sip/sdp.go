package sip

import (
	"errors"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge/internal/secure"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/codec"
)

const (
	sdpType = "application/sdp"
	// tagMap agrees on roipd's header extensions, which carry radio IDs, aliases and emergencies between racks.
	tagMap = "10 urn:roipd:rtp-hdrext:call:1"

	firstDynamicType rtp.PayloadType = 96
)

// The reasons for which a description is refused, which go into a Warning header.
var (
	errNoAudio  = errors.New("no audio stream has an IP address, and PCMU, PCMA or Opus over RTP/AVP or RTP/SAVP")
	errNoKey    = errors.New("no crypto attribute has AES_CM_128_HMAC_SHA1_80 or _32 and one plain key")
	errNotSRTP  = errors.New("SRTP is required")
	errNotAsked = errors.New("the answer does not fit the offer")
)

var encodings = map[codec.Format]string{codec.PCMU: "PCMU/8000", codec.PCMA: "PCMA/8000", codec.Opus: "opus/48000/2"}

// A payload is a codec and the numbers that it and its DTMF events go under. events is zero if there are none.
type payload struct {
	format       codec.Format
	kind, events rtp.PayloadType
	eventClock   string
}

// offered is the payloads of our own offers.
var offered = map[codec.Format]payload{
	codec.PCMU: {codec.PCMU, 0, 101, "8000"}, codec.PCMA: {codec.PCMA, 8, 101, "8000"}, codec.Opus: {codec.Opus, 111, 102, "48000"},
}

// A stream is what the far end's description says of the audio that we take from it.
type stream struct {
	payload
	voice, control, floor netip.AddrPort // floor is set if it has a stream for floor messages
	packet                time.Duration
	sends, receives       bool
	isTagged, isMuxed     bool
	profile               string
	key                   secure.Key
	keyTag                string

	// lines are all of its m= lines, of which an answer has as many.
	lines                 []section
	audioLine, floorsLine int
}

// parseStream picks the first audio stream that will do, and its first codec that is among the formats.
func parseStream(body []byte, formats []codec.Format, needsSRTP bool) (stream, error) {
	sections, err := parseSections(string(body))
	if err != nil {
		return stream{}, err
	}
	failure := errNoAudio
	for i := range sections {
		s, err := readAudio(&sections[i], formats)
		if err == nil && needsSRTP && !s.key.IsSet() {
			err = errNotSRTP
		}
		if err == nil {
			s.audioLine = i
			s.readOthers(sections)
			return s, nil
		} else if !errors.Is(err, errNoAudio) {
			failure = err
		}
	}
	return stream{}, failure
}

func readAudio(m *section, formats []codec.Format) (stream, error) {
	s := stream{voice: m.address(), profile: m.profile, packet: codec.FrameDuration, sends: true, receives: true}
	s.payload, s.control = choosePayload(m, formats), netip.AddrPortFrom(s.voice.Addr(), s.voice.Port()+1)
	if m.kind != "audio" || !s.voice.IsValid() || s.voice.Addr().IsMulticast() || s.format == 0 ||
		!slices.Contains([]string{"RTP/AVP", "RTP/AVPF", "RTP/SAVP", "RTP/SAVPF"}, s.profile) {
		return s, errNoAudio
	}
	for _, a := range m.attributes {
		s.readAttribute(a)
	}
	if s.isMuxed {
		s.control = s.voice
	}
	s.receives = s.receives && !s.voice.Addr().IsUnspecified() // the hold of RFC 2543
	if strings.Contains(s.profile, "SAVP") && !s.key.IsSet() {
		return s, errNoKey
	}
	return s, nil
}

func (s *stream) readAttribute(a attribute) {
	switch a.key {
	case "sendrecv", "sendonly", "recvonly", "inactive":
		s.sends, s.receives = strings.HasPrefix(a.key, "send"), strings.Contains(a.key, "recv")
	case "rtcp-mux":
		s.isMuxed = true
	case "rtcp":
		number, _, _ := strings.Cut(a.value, " ")
		if port, err := strconv.ParseUint(number, 10, 16); err == nil && port != 0 {
			s.control = netip.AddrPortFrom(s.voice.Addr(), uint16(port))
		}
	case "ptime":
		if (a.value == "40" || a.value == "60") && s.format != codec.Opus {
			s.packet, _ = time.ParseDuration(a.value + "ms")
		}
	case "extmap":
		s.isTagged = s.isTagged || a.value == tagMap
	case "crypto":
		if !s.key.IsSet() {
			s.keyTag, s.key = readCrypto(a.value)
		}
	}
}

// readCrypto returns the zero key for another suite, an MKI, several keys or any session parameter (RFC 4568).
func readCrypto(value string) (tag string, key secure.Key) {
	fields := strings.Fields(value)
	if len(fields) != 3 {
		return "", key
	}
	suite := secure.Suite(fields[1])
	inline, isInline := strings.CutPrefix(fields[2], "inline:")
	material, lifetime, _ := strings.Cut(inline, "|")
	if _, err := strconv.ParseUint(fields[0], 10, 32); err == nil && isInline && !strings.ContainsAny(lifetime, ":|;") &&
		(suite == secure.LongTag || suite == secure.ShortTag) {
		key, _ = secure.ParseKey(suite, material)
	}
	return fields[0], key
}

func choosePayload(m *section, formats []codec.Format) (chosen payload) {
	names := map[string]string{"0": "pcmu/8000", "8": "pcma/8000"}
	for _, a := range m.attributes {
		if number, name, _ := strings.Cut(a.value, " "); a.key == "rtpmap" && number != "0" && number != "8" {
			names[number] = strings.ToLower(strings.TrimSpace(name))
		}
	}
	listed := func(yield func(rtp.PayloadType, string) bool) {
		for _, number := range m.formats {
			if kind, err := strconv.ParseUint(number, 10, 7); err == nil && !yield(rtp.PayloadType(kind), names[number]) {
				return
			}
		}
	}
	for kind, name := range listed {
		for _, format := range formats {
			fits := format == codec.Opus && kind >= firstDynamicType || format != codec.Opus && kind == offered[format].kind
			if chosen.format == 0 && fits && name == strings.ToLower(encodings[format]) {
				chosen = payload{format: format, kind: kind}
			}
		}
	}
	for kind, name := range listed {
		rate, isEvent := strings.CutPrefix(name, "telephone-event/")
		if isEvent && chosen.format != 0 && kind >= firstDynamicType && (chosen.events == 0 || rate == offered[chosen.format].eventClock) {
			chosen.events, chosen.eventClock = kind, rate
		}
	}
	return chosen
}

func (s *stream) readOthers(sections []section) {
	s.lines, s.floorsLine = sections, slices.IndexFunc(sections, func(m section) bool {
		return m.kind == "application" && slices.Contains(m.formats, "MCPTT") && m.address().IsValid()
	})
	if s.floorsLine >= 0 {
		s.floor = sections[s.floorsLine].address()
	}
}
