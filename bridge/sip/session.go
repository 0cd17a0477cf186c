package sip

import (
	"errors"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

const maxSections = 16

var errNotSDP = errors.New("the body is not SDP")

// A section is one stream of a session description (RFC 8866), with what it inherits from the session.
type section struct {
	kind, profile string
	formats       []string
	host          netip.Addr
	port          uint16
	attributes    []attribute
}

type attribute struct{ key, value string }

// address is not valid for a stream that is declined, or whose host is a name.
func (s *section) address() netip.AddrPort {
	if s.port == 0 {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(s.host, s.port)
}

// parseSections takes lines in any order and streams of any kind, since one that we do not know has only to be declined.
func parseSections(body string) (sections []section, err error) {
	if !strings.HasPrefix(body, "v=0") {
		return nil, errNotSDP
	}
	var session section
	current := &session
	for line := range strings.Lines(body) {
		kind, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		fields := strings.Fields(value)
		switch {
		case kind == "a":
			key, value, _ := strings.Cut(value, ":")
			current.attributes = append(current.attributes, attribute{key, strings.TrimSpace(value)})
		case kind == "c" && len(fields) == 3:
			host, _ := netip.ParseAddr(fields[2])
			current.host = host.Unmap().WithZone("")
		case kind == "m":
			if len(fields) < 4 || len(sections) == maxSections {
				return nil, errNotSDP
			}
			port, _ := strconv.ParseUint(fields[1], 10, 32)
			if port > 0xFFFF {
				return nil, errNotSDP
			}
			sections = append(sections, section{fields[0], fields[2], fields[3:], session.host, uint16(port), slices.Clone(session.attributes)})
			current = &sections[len(sections)-1]
		}
	}
	return sections, nil
}
