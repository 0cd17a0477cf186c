package configs

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/roipd/roipd/bridge"
)

// A mistake is what is wrong with one value, and how to put it right.
type mistake struct{ cause, cure string }

func (m mistake) Error() string { return m.cause + "; " + m.cure }

// Name is the name of a rack or a module. It goes into logs, metrics and paths as it is.
type Name string

const maxNameLength = 63

// The length is not in the pattern, which would hold every letter of Unicode once for each place.
var validName = regexp.MustCompile(`^[\pL\pN][\pL\pN_.-]*$`)

func (n *Name) UnmarshalText(text []byte) error {
	if utf8.RuneCount(text) > maxNameLength || !validName.Match(text) {
		return mistake{fmt.Sprintf("%q is not a valid name", text), "use up to 63 letters, digits, dots, dashes and underscores"}
	}
	*n = Name(text)
	return nil
}

// Port is a local port: a number, or an IP address and a number.
type Port struct {
	host   netip.Addr
	number uint16
}

func (p *Port) UnmarshalText(text []byte) error {
	host, number := "", string(text)
	if strings.Contains(number, ":") {
		var err error
		if host, number, err = net.SplitHostPort(number); err != nil {
			return mistake{fmt.Sprintf("%q is not a port", text), `write 5004, "192.0.2.1:5004" or "[2001:db8::1]:5004"`}
		}
	}
	if host == "localhost" {
		host = "127.0.0.1"
	}
	var err error
	if host != "" {
		if p.host, err = netip.ParseAddr(host); err != nil {
			return mistake{fmt.Sprintf("%q is not an IP address", host), "give one of this server's addresses, or just the port"}
		}
		p.host = p.host.Unmap()
	}
	p.number, err = parsePortNumber(number)
	return err
}

func parsePortNumber(text string) (uint16, error) {
	number, err := strconv.ParseUint(text, 10, 16)
	if err != nil || number == 0 {
		return 0, mistake{fmt.Sprintf("%q is not a port number", text), "use 1 to 65535"}
	}
	return uint16(number), nil
}

// IsSet reports whether the file names the port.
func (p Port) IsSet() bool { return p.number != 0 }

// On returns the port's address on a rack. One that is not set has the number zero, for any free port.
func (p Port) On(rack *Rack) netip.AddrPort {
	if p.host.IsValid() {
		return netip.AddrPortFrom(p.host, p.number)
	}
	return netip.AddrPortFrom(rack.Address, p.number)
}

// HostPort is a far end: a name or an IP address, and a port. A bare port is on the rack's own address.
type HostPort struct {
	host   string
	number uint16
}

var validHost = regexp.MustCompile(`^([A-Za-z0-9_-]{1,63}\.)*[A-Za-z0-9_-]*[A-Za-z][A-Za-z0-9_-]*\.?$`)

func (h *HostPort) UnmarshalText(text []byte) error {
	host, number, err := net.SplitHostPort(string(text))
	if _, notNumber := strconv.Atoi(string(text)); notNumber == nil {
		number = string(text)
	} else if err != nil {
		return mistake{fmt.Sprintf("%q is not a host and a port", text), `write "192.0.2.1:5006", "[2001:db8::1]:5006" or "name:5006"`}
	}
	if address, err := netip.ParseAddr(host); host != "" && err != nil && !validHost.MatchString(host) {
		return mistake{fmt.Sprintf("%q is neither an IP address nor a host name", host), "check its spelling"}
	} else if address.IsUnspecified() {
		return mistake{fmt.Sprintf("nothing can be sent to %s", host), "give the far end's own address"}
	}
	h.host = host
	h.number, err = parsePortNumber(number)
	return err
}

// IsSet reports whether the file names the far end.
func (h HostPort) IsSet() bool { return h.number != 0 }

// From returns host:port as seen from a rack.
func (h HostPort) From(rack *Rack) string {
	host := h.host
	switch {
	case host != "":
	case rack.Address.IsUnspecified():
		host = "127.0.0.1"
	default:
		host = rack.Address.String()
	}
	return net.JoinHostPort(host, strconv.Itoa(int(h.number)))
}

// address is not valid for a name.
func (h HostPort) address(rack *Rack) netip.AddrPort {
	address, _ := netip.ParseAddrPort(h.From(rack))
	return address
}

// Network is an IP address or a network in an allow list.
type Network netip.Prefix

func (n *Network) UnmarshalText(text []byte) error {
	prefix, err := netip.ParsePrefix(string(text))
	if address, notAddress := netip.ParseAddr(string(text)); notAddress == nil {
		prefix, err = address.Unmap().Prefix(address.Unmap().BitLen())
	}
	if err != nil {
		return mistake{fmt.Sprintf("%q is not an address or a network", text), "write 192.0.2.7 or 192.0.2.0/24"}
	}
	*n = Network(prefix.Masked())
	return nil
}

// RadioRange is one radio ID, or a range such as 1000-1999.
type RadioRange bridge.RadioRange

func (r *RadioRange) UnmarshalText(text []byte) error {
	firstText, lastText, isRange := strings.Cut(string(text), "-")
	if !isRange {
		lastText = firstText
	}
	first, errFirst := strconv.ParseUint(strings.TrimSpace(firstText), 10, 32)
	last, errLast := strconv.ParseUint(strings.TrimSpace(lastText), 10, 32)
	if errors.Join(errFirst, errLast) != nil || first > last {
		return mistake{fmt.Sprintf("%q is not a radio ID or a range of them", text), "write 1234, or 1000-1999 with the lower first"}
	}
	*r = RadioRange{bridge.RadioID(first), bridge.RadioID(last)}
	return nil
}

// Secret is a password or a key. However it is printed, it shows no more than whether it is set.
type Secret struct {
	// A pointer, because printing a whole struct reaches private fields without asking their methods.
	value *string
}

// Reveal returns the secret itself.
func (s Secret) Reveal() string {
	if s.value == nil {
		return ""
	}
	return *s.value
}

func (s Secret) String() string {
	if s.value == nil {
		return ""
	}
	return "[secret]"
}

func (s Secret) LogValue() slog.Value         { return slog.StringValue(s.String()) }
func (s Secret) MarshalText() ([]byte, error) { return []byte(s.String()), nil }
