package rtp

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"unicode"

	"github.com/roipd/roipd/codec"
)

// Names of the header extensions in SDP.
const (
	tagURI   = "urn:roipd:rtp-hdrext:call:1"
	aliasURI = "urn:roipd:rtp-hdrext:alias:1"
)

var encodingNames = map[codec.Format]string{
	codec.PCMU: "PCMU/8000", codec.PCMA: "PCMA/8000", codec.L16: "L16/8000/1",
	codec.AMBE: "X-ROIPD-AMBE/8000", codec.IMBE: "X-ROIPD-IMBE/8000", codec.Opus: "opus/48000/2",
}

// Describe returns the SDP that a player at host:port needs to hear an endpoint with these options. It holds
// the SRTP key, if they have one.
func Describe(options Options, title, hostPort string) (string, error) {
	o := options.withDefaults()
	host, port, err := net.SplitHostPort(hostPort)
	if err != nil {
		return "", err
	}
	connection := "IP4 " + host
	if address, err := netip.ParseAddr(host); err == nil && address.Is6() {
		connection = "IP6 " + host
	} else if address.IsMulticast() {
		connection += fmt.Sprintf("/%d", o.Multicast.TTL)
	}
	origin := "IP4 127.0.0.1"
	if local := o.Multicast.Local; local.IsValid() && !local.IsUnspecified() {
		origin = map[bool]string{true: "IP4 ", false: "IP6 "}[local.Is4()] + local.String()
	}
	title = strings.Join(strings.FieldsFunc(title, unicode.IsControl), " ")
	lines := []string{
		"v=0",
		fmt.Sprintf("o=- %d 0 IN %s", o.TalkGroup, origin),
		"s=" + title,
		"c=IN " + connection,
		"t=0 0",
		fmt.Sprintf("m=audio %s RTP/AVP %d", port, o.sentType()),
		fmt.Sprintf("a=rtpmap:%d %s", o.sentType(), encodingNames[o.Format]),
		fmt.Sprintf("a=ptime:%d", o.Packet.Milliseconds()),
		fmt.Sprintf("a=extmap:%d %s", tagID, tagURI),
	}
	if o.SRTP.key != nil {
		lines[5] = strings.Replace(lines[5], "RTP/AVP", "RTP/SAVP", 1)
		lines = append(lines, "a=crypto:1 "+o.SRTP.key.Reveal())
	}
	for part := range aliasParts {
		lines = append(lines, fmt.Sprintf("a=extmap:%d %s %d", aliasID+part, aliasURI, part))
	}
	if o.serves() {
		lines[5] += fmt.Sprintf(" %d", typeRTX)
		lines = append(lines,
			fmt.Sprintf("a=rtcp-fb:%d nack", o.sentType()),
			fmt.Sprintf("a=rtpmap:%d rtx/%d", typeRTX, codec.SampleRate*ticksPerSample(o.Format)),
			fmt.Sprintf("a=fmtp:%d apt=%d;rtx-time=%d", typeRTX, o.sentType(), o.Repair.History.Milliseconds()))
	}
	return strings.Join(append(lines, "a=recvonly", ""), "\r\n"), nil
}
