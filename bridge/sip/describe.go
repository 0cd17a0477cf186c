package sip

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/roipd/roipd/bridge/internal/secure"
	"github.com/roipd/roipd/codec"
)

// A description is our side of a call.
type description struct {
	address          netip.AddrPort
	session, version uint32
	key              secure.Key
	mayTalk          bool
	last             string
}

// offer describes what we can do.
func (d *description) offer(formats []codec.Format) []byte {
	s := stream{profile: "RTP/AVP", keyTag: "1", packet: codec.FrameDuration, isTagged: true, sends: true, receives: true, lines: make([]section, 1), floorsLine: -1}
	if d.key.IsSet() {
		s.profile = "RTP/SAVP"
	}
	var payloads []payload
	for _, format := range formats {
		payloads = append(payloads, offered[format])
	}
	return d.write(&s, payloads)
}

func (d *description) answer(s *stream) []byte { return d.write(s, []payload{s.payload}) }

func (d *description) write(s *stream, payloads []payload) []byte {
	var b strings.Builder
	for i, line := range s.lines {
		switch i {
		case s.audioLine:
			d.writeAudio(&b, s, payloads)
		case s.floorsLine:
			fmt.Fprintf(&b, "m=application %d udp MCPTT\r\n", d.address.Port()+1)
		default:
			fmt.Fprintf(&b, "m=%s 0 %s %s\r\n", line.kind, line.profile, line.formats[0])
		}
	}
	if b.String() != d.last {
		d.last, d.version = b.String(), d.version+1
	}
	address := "IN IP6 " + d.address.Addr().String()
	if d.address.Addr().Is4() {
		address = "IN IP4 " + d.address.Addr().String()
	}
	return fmt.Appendf(nil, "v=0\r\no=roipd %d %d %s\r\ns=-\r\nc=%s\r\nt=0 0\r\n%s", d.session, d.version, address, address, d.last)
}

func (d *description) writeAudio(b *strings.Builder, s *stream, payloads []payload) {
	var kinds, events string
	var attributes []string
	for _, p := range payloads {
		kinds += fmt.Sprint(" ", p.kind)
		if attributes = append(attributes, fmt.Sprintf("rtpmap:%d %s", p.kind, encodings[p.format])); p.format == codec.Opus {
			attributes = append(attributes, fmt.Sprintf("fmtp:%d maxplaybackrate=8000;sprop-maxcapturerate=8000", p.kind))
		}
		if number := fmt.Sprint(" ", p.events); p.events != 0 && !strings.Contains(events, number) {
			events += number
			attributes = append(attributes, fmt.Sprintf("rtpmap:%d telephone-event/%s", p.events, p.eventClock), fmt.Sprintf("fmtp:%d 0-15", p.events))
		}
	}
	attributes = append(attributes, fmt.Sprint("ptime:", s.packet.Milliseconds()), "rtcp-xr:rcvr-rtt=all voip-metrics")
	if s.isTagged {
		attributes = append(attributes, "extmap:"+tagMap)
	}
	if s.isMuxed {
		attributes = append(attributes, "rtcp-mux")
	}
	if d.key.IsSet() {
		attributes = append(attributes, "crypto:"+s.keyTag+" "+d.key.Reveal())
	}
	direction := map[[2]bool]string{{true, true}: "sendrecv", {true, false}: "sendonly", {false, true}: "recvonly", {}: "inactive"}
	attributes = append(attributes, direction[[2]bool{s.receives, s.sends && d.mayTalk}])
	fmt.Fprintf(b, "m=audio %d %s%s%s\r\na=%s\r\n", d.address.Port(), s.profile, kinds, events, strings.Join(attributes, "\r\na="))
}
