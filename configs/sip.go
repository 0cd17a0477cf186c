package configs

import (
	"cmp"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/sip"
	"github.com/roipd/roipd/codec"
)

const maxSIPPeers, maxSIPTrunks, maxSIPLinks = 1000, 64, 64

// RackSIP is the SIP keys of a rack.
type RackSIP struct {
	SIP SIPServer `yaml:"sip"` // its SIP ports and peers. SIP is off without a port
}

// SIPServer is a rack's SIP ports, and who may use them without an account.
type SIPServer struct {
	Listen        Port          `yaml:"listen"`                                   // the port for UDP and TCP
	ListenTLS     Port          `yaml:"listen_tls"`                               // the port for TLS 1.2 and 1.3, with the rack's certificate
	PublicAddress netip.Addr    `yaml:"public_address"`                           // the address in Contact and SDP, for a rack behind a NAT that keeps port numbers
	MediaPorts    PortRange     `yaml:"media_ports"`                              // a range such as 20000-20999; any by default. A call takes an even port and the next
	Digest        []string      `yaml:"digest" oneof:"md5 sha256"`                // the algorithms that are offered and taken, in order; md5 by default. baresip 1.0 gives up if sha256 is among them
	RequireSRTP   bool          `yaml:"require_srtp"`                             // refuse calls without SRTP
	MaxCalls      int           `yaml:"max_calls" default:"1000" range:"1 10000"` // calls at once. Further ones get 503
	Timeout       time.Duration `yaml:"timeout" default:"60s" range:"1s 1h"`      // how long a call may send neither RTP nor RTCP before it is checked
	Peers         []SIPPeer     `yaml:"peers"`                                    // up to 1,000 hosts that are let in by their address
	Register      []SIPTrunk    `yaml:"register"`                                 // up to 64 registrations with PBXs
}

// IsSet reports whether the rack has a SIP port.
func (s *SIPServer) IsSet() bool { return s.Listen.IsSet() || s.ListenTLS.IsSet() }

// SIPRights are those of calls that no account makes.
type SIPRights struct {
	Name     Name            `yaml:"name" need:"yes"`                           // for logs, metrics and the alias on the air
	Role     Role            `yaml:"role" need:"yes" oneof:"viewer dispatcher"` // a viewer only listens
	Agency   Agency          `yaml:"agency"`                                    // whose talk groups it may dial
	RadioID  bridge.RadioID  `yaml:"radio_id" range:"1 16776415"`               // the ID that it talks as, whatever the far end claims
	Priority bridge.Priority `yaml:"priority"`                                  // its rank on the floor
	// PTT is empty for that of the talk group.
	PTT string `yaml:"ptt" oneof:"vox dtmf floor packets"` // in the place of the talk group's
}

// SIPPeer is hosts that need no login.
type SIPPeer struct {
	SIPRights
	Allow []Network `yaml:"allow" need:"yes"` // its addresses and networks
}

// SIPTarget is a far end that the rack sends requests to.
type SIPTarget struct {
	To       SIPURI `yaml:"to" need:"yes"` // sip:USER@HOST:PORT, with ;transport=tcp for TCP, or sips: for TLS. SRV records are not looked up
	User     string `yaml:"user"`          // for the far end's digest challenge. A registration's is by default the user in to
	Password Secret `yaml:"password"`      // for the same challenge
	CA       string `yaml:"ca"`            // a PEM file to trust in the place of the system's certificates
}

// SIPTrunk is a registration with a PBX.
type SIPTrunk struct {
	SIPRights
	SIPTarget
	Number  SIPNumber     `yaml:"number"`                               // where calls for the registered user go. Without it, the user in their To header is the number
	Expires time.Duration `yaml:"expires" default:"5m" range:"10s 24h"` // what is asked for. It is renewed after three quarters of what is granted
}

// GroupSIP is the SIP keys of a talk group.
type GroupSIP struct {
	SIP SIPLine `yaml:"sip"` // how SIP calls join it
}

// SIPLine is how a talk group is dialled and keyed, and the calls that it keeps up.
type SIPLine struct {
	Number  SIPNumber     `yaml:"number"`                                           // what is dialled, by default the id: up to 64 digits, letters, dots and dashes
	PTT     string        `yaml:"ptt" default:"vox" oneof:"vox dtmf floor packets"` // how a call keys
	VoxHang time.Duration `yaml:"vox_hang" default:"700ms" range:"100ms 10s"`       // with vox, the time without speech that unkeys
	Key     DTMFCode      `yaml:"key" default:"*"`                                  // with dtmf, up to 8 digits that key
	Unkey   DTMFCode      `yaml:"unkey" default:"#"`                                // up to 8 digits that unkey. If both are the same, they toggle
	GainIn  codec.Gain    `yaml:"gain_in" range:"-40 20"`                           // on what calls say
	GainOut codec.Gain    `yaml:"gain_out" range:"-40 20"`                          // on what calls hear
	CatchUp bool          `yaml:"catch_up" default:"true"`                          // shorten speech for a call that has fallen behind
	Links   []SIPLink     `yaml:"links"`                                            // up to 64 calls to other bridges
}

// SIPLink is a call that a talk group's home keeps up.
type SIPLink struct {
	Name Name `yaml:"name" need:"yes"` // for logs, metrics and the alias on the air
	SIPTarget
	Codecs   []codec.Format  `yaml:"codecs" oneof:"pcmu pcma opus"` // offered in this order; pcmu and pcma by default
	SRTP     bool            `yaml:"srtp"`                          // offer and require SRTP
	RadioID  bridge.RadioID  `yaml:"radio_id" range:"1 16776415"`   // the ID that it talks as, whatever the far end claims
	Priority bridge.Priority `yaml:"priority"`                      // its rank on the floor
	PTT      string          `yaml:"ptt" oneof:"vox dtmf packets"`  // in the place of the talk group's
}

// SIPURI is a far end's address.
type SIPURI struct{ sip.URI }

// UnmarshalText does not repeat the text, in which somebody may have put a password.
func (u *SIPURI) UnmarshalText(text []byte) (err error) {
	if u.URI, err = sip.ParseURI(string(text)); err != nil {
		return mistake{err.Error(), `write "sip:100@192.0.2.7" or "sips:100@bridge.example:5061"`}
	}
	return nil
}

// SIPNumber is what is dialled.
type SIPNumber string

var (
	validNumber = regexp.MustCompile(`^[\w.+*~-]{1,64}$`)
	validCode   = regexp.MustCompile(`^[0-9*#A-D]{1,8}$`)
)

func (n *SIPNumber) UnmarshalText(text []byte) error {
	if *n = SIPNumber(text); !validNumber.Match(text) {
		return mistake{fmt.Sprintf("%q cannot be dialled", text), "use up to 64 digits, letters, dots and dashes"}
	}
	return nil
}

// DTMFCode is digits that are pressed in turn.
type DTMFCode string

func (c *DTMFCode) UnmarshalText(text []byte) error {
	if *c = DTMFCode(text); !validCode.Match(text) {
		return mistake{fmt.Sprintf("%q is not DTMF", text), `use up to 8 of 0 to 9, *, # and A to D, in quotes`}
	}
	return nil
}

// PortRange includes both of its ends. The zero value leaves ports to the system.
type PortRange struct{ First, Last uint16 }

func (r *PortRange) UnmarshalText(text []byte) error {
	firstText, lastText, _ := strings.Cut(string(text), "-")
	first, errFirst := parsePortNumber(firstText)
	last, errLast := parsePortNumber(lastText)
	if errFirst != nil || errLast != nil || int(last) < int(first)+int(first%2)+1 {
		return mistake{fmt.Sprintf("%q is not a range with an even port and the one after it", text), "write 20000-20999"}
	}
	*r = PortRange{first, last}
	return nil
}

func (v *validator) checkSIP() {
	numbers, links := map[SIPNumber]*TalkGroup{}, map[Name]*SIPLink{}
	for i := range v.site.TalkGroups {
		g := &v.site.TalkGroups[i]
		g.SIP.Number = cmp.Or(g.SIP.Number, SIPNumber(strconv.FormatUint(uint64(g.ID), 10)))
		if first := numbers[g.SIP.Number]; first != nil && first.ID != g.ID {
			v.fail(fmt.Sprintf("the talk group on line %d has the SIP number %s too", v.lines[first], g.SIP.Number), "give each its own number", &g.SIP.Number, g)
		}
		if numbers[g.SIP.Number] = g; !v.isFewEnough(len(g.SIP.Links), maxSIPLinks, "links", &g.SIP.Links) {
			continue
		}
		for j := range g.SIP.Links {
			v.checkSIPLink(&g.SIP.Links[j], links)
		}
	}
	for i := range v.site.Racks {
		v.checkSIPServer(&v.site.Racks[i], v.ports[i], numbers)
	}
}

func (v *validator) checkSIPLink(l *SIPLink, links map[Name]*SIPLink) {
	if first := links[l.Name]; first != nil {
		v.fail(fmt.Sprintf("the link on line %d is named %q too", v.lines[first], l.Name), "give each its own name", &l.Name)
	}
	if links[l.Name] = l; len(l.Codecs) == 0 {
		l.Codecs = []codec.Format{codec.PCMU, codec.PCMA}
	} else if len(slices.Compact(slices.Sorted(slices.Values(l.Codecs)))) < len(l.Codecs) {
		v.fail("codecs: one is listed twice", "list each once", &l.Codecs)
	}
	v.checkSIPTarget(&l.SIPTarget)
	for i := range v.site.Racks { // any of them may become the talk group's home
		v.checkSIPReach(&v.site.Racks[i], &l.To)
	}
}

func (v *validator) checkSIPTarget(t *SIPTarget) {
	switch {
	case t.User != "" && !validNumber.MatchString(t.User):
		v.fail(fmt.Sprintf("user: %q does not fit in a SIP address", t.User), "use up to 64 digits, letters, dots and dashes", &t.User)
	case t.CA != "" && t.To.Transport != sip.TLS:
		v.fail("ca: the far end is not reached by TLS", "start its address with sips:, or remove it", &t.CA)
	case t.CA != "":
		t.CA = v.resolve(t.CA)
	}
}

func (v *validator) checkSIPReach(rack *Rack, to *SIPURI) {
	from := rack.SIP.Listen.On(rack).Addr()
	if !rack.SIP.Listen.IsSet() {
		from = rack.SIP.ListenTLS.On(rack).Addr()
	}
	switch host, _ := netip.ParseAddr(to.Host); {
	case !rack.SIP.IsSet(), to.Transport == sip.UDP && !rack.SIP.Listen.IsSet():
		v.fail(fmt.Sprintf("to: rack %s has no SIP port to send from", rack.Name), "give it sip: {listen: 5060}", to)
	case host.IsValid() && (from.IsLoopback() && !host.IsLoopback() || from.Is4() != host.Is4() && from != netip.IPv6Unspecified()):
		v.fail(fmt.Sprintf("to: %s cannot be reached from %s", host, from), fmt.Sprintf("give rack %s an address on that network", rack.Name), to)
	}
}

func (v *validator) checkSIPServer(rack *Rack, ports portTable, numbers map[SIPNumber]*TalkGroup) {
	s := &rack.SIP
	v.claim(ports, s.Listen.On(rack), &s.Listen, "the SIP port")
	switch {
	case !s.IsSet() && v.isGiven(s):
		v.fail("sip: it has no port", "add listen: 5060, or listen_tls: 5061", s)
	case s.ListenTLS.IsSet() && !rack.TLS.IsSet():
		v.fail("listen_tls: the rack has no certificate", "give it tls: {certificate: FILE, key: FILE}", &s.ListenTLS)
	case s.ListenTLS.IsSet() && s.ListenTLS.On(rack) == s.Listen.On(rack):
		v.fail("listen_tls: listen has that port for TCP", "choose another port", &s.ListenTLS)
	case s.Listen.On(rack).Addr().IsMulticast() || s.ListenTLS.On(rack).Addr().IsMulticast():
		v.fail("sip: it cannot listen on a multicast address", "give just the port", s)
	case !v.isFewEnough(len(s.Peers), maxSIPPeers, "peers", &s.Peers), !v.isFewEnough(len(s.Register), maxSIPTrunks, "registrations", &s.Register):
		return
	}
	if len(s.Digest) == 0 {
		s.Digest = []string{"md5"}
	}
	names := map[string]bool{}
	for _, a := range v.site.Accounts {
		names[strings.ToLower(string(a.Name))] = true
	}
	for i := range s.Peers {
		p := &s.Peers[i]
		if v.checkSIPRights(&p.SIPRights, p, names); slices.ContainsFunc(p.Allow, func(n Network) bool { return netip.Prefix(n).Bits() == 0 }) {
			v.fail("allow: it would let anybody in, with no login", "list the peer's own addresses", &p.Allow)
		}
	}
	for i := range s.Register {
		t := &s.Register[i]
		v.checkSIPRights(&t.SIPRights, t, names)
		v.checkSIPTarget(&t.SIPTarget)
		v.checkSIPReach(rack, &t.To)
		if g := numbers[t.Number]; t.Number != "" && (g == nil || !g.IsOpenTo(t.Agency)) {
			v.fail(fmt.Sprintf("number: no talk group that is open to this agency has the number %s", t.Number), "give a talk group's id, or its SIP number", &t.Number)
		} else if t.To.User == "" {
			v.fail("to: it does not say who to register as", `write "sip:700@pbx.example"`, &t.To)
		}
		t.User = cmp.Or(t.User, t.To.User)
	}
}

func (v *validator) checkSIPRights(r *SIPRights, owner any, names map[string]bool) {
	name := strings.ToLower(string(r.Name))
	if names[name] {
		v.fail(fmt.Sprintf("name: an account, a peer or a registration is named %q too", r.Name), "give each its own name", &r.Name)
	}
	names[name] = true
	v.checkAgency(&r.Agency, owner)
}
