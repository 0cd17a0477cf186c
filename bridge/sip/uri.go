package sip

import (
	"errors"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// A URI is where to send a request.
type URI struct {
	User, Host string
	Port       uint16 // zero for the transport's own
	Transport  Transport
}

var (
	uriForm = regexp.MustCompile(`^(sips?):(?:([\w.+*~-]{1,64})@)?([\w.-]{1,253}|\[[0-9A-Fa-f:.]{2,45}\])(?::(\d{1,5}))?(?:;transport=(?i:(udp|tcp|tls)))?$`)
	errURI  = errors.New("it is not of the form sip:USER@HOST:PORT;transport=tcp")
)

// ParseURI reads a sip: or sips: URI, whose only parameter may be its transport.
func ParseURI(text string) (URI, error) {
	match := uriForm.FindStringSubmatch(text)
	if match == nil {
		return URI{}, errURI
	}
	port, err := strconv.ParseUint(match[4], 10, 16)
	u := URI{User: match[2], Host: strings.Trim(match[3], "[]"), Port: uint16(port), Transport: Transport(strings.ToUpper(match[5]))}
	address, _ := netip.ParseAddr(u.Host)
	switch {
	case match[3][0] == '[' && !address.Is6(), match[4] != "" && (err != nil || port == 0), match[1] == "sips" && u.Transport == UDP:
		return URI{}, errURI
	case match[1] == "sips":
		u.Transport = TLS
	case u.Transport == "":
		u.Transport = UDP
	}
	return u, nil
}

func (u URI) String() string {
	uri := u.wire()
	return uri.String()
}

func (u URI) wire() sip.Uri {
	uri := sip.Uri{Scheme: "sip", User: u.User, Host: u.Host, Port: int(u.Port)}
	if u.Transport != UDP {
		uri.UriParams.Add("transport", strings.ToLower(string(u.Transport)))
	}
	return uri
}

func (u URI) hostPort() string {
	port := int(u.Port)
	if port == 0 {
		port = sip.DefaultPort(string(u.Transport))
	}
	return net.JoinHostPort(u.Host, strconv.Itoa(port))
}
