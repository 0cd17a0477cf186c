// Package issi is P25's Inter-RF Subsystem Interface: group calls between trunked systems, set up by SIP and carried
// by RTP. For each talk group a module is the home, which decides who talks, or a serving RFSS, which asks the home.
//
// The forms here are those of recordings and of NIST's test tool, since the standard's text was not at hand.
//
// Locks are taken in this order: a module's receiving, a talk group's, the module's mu.
package issi

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/roipd/roipd/lmr"
)

// Driver describes the module issi.
var Driver = &lmr.Driver{
	Type:        "issi",
	NewSettings: func() lmr.Settings { return &settings{} },
	Listen:      lmr.Needed, Allow: lmr.Optional,
	Ports:    ports(),
	Modes:    []lmr.Mode{lmr.P25Mode()},
	Protocol: &lmr.Protocol{Name: "issi", NewTap: newTap, NewDirectory: newDirectory},
	Replay:   &lmr.Replay{Dial: dial, AwaitsAnswer: true},
}

const (
	sipPort = 0
	// rtpPorts follow the SIP port at every second number, since a far end may send RTCP to the one after. A session is
	// known by its pair of ports, so ours are shared.
	rtpPorts = 4

	defaultSIPPort = 5060
	maxPeers       = 64
)

func ports() (all []lmr.Port) {
	for i := range uint16(1 + rtpPorts) {
		all = append(all, lmr.Port{Transport: lmr.UDP, Offset: 2 * i})
	}
	return all
}

type settings struct {
	RFSS      string        `yaml:"rfss" need:"yes"`                        // our name, as RFSS.system.WACN in hexadecimal: 02.ad5.bee07
	Peers     []listedRFSS  `yaml:"peers" need:"yes"`                       // the other RFSSs, up to 64. Any that is not here is refused
	Advertise string        `yaml:"advertise"`                              // the IP address to which they are told to send voice, if that is not the one in listen
	Priority  uint8         `yaml:"priority" default:"4" range:"1 7"`       // the P25 priority of the calls that we send
	HangTime  time.Duration `yaml:"hang_time" default:"10s" range:"1s 10m"` // how long after its last talker we end a call, as the home
	Refresh   time.Duration `yaml:"refresh" default:"10s" range:"1s 12h"`   // how often we register each group again, which shows that its home lives
}

type listedRFSS struct {
	RFSS   string `yaml:"rfss" need:"yes"` // its name
	Send   string `yaml:"send" need:"yes"` // the IP address and port of its SIP; 5060 if the port is left out
	Always bool   `yaml:"always"`          // it gets the calls of every group whose home we are, without registering
}

const nameCure = "write RFSS.system.WACN with 2, 3 and 5 hexadecimal digits, as in 02.ad5.bee07"

func (s *settings) Check(lmr.Surroundings) (problems []lmr.Problem) {
	fail := func(key, cause, cure string) {
		problems = append(problems, lmr.Problem{Key: key, Cause: cause, Cure: cure})
	}
	isTaken := map[rfssName]bool{}
	checkName := func(key, text string) {
		switch name, ok := parseName(text); {
		case !ok:
			fail(key, fmt.Sprintf("%q is not the name of an RFSS", text), nameCure)
		case isTaken[name]:
			fail(key, fmt.Sprintf("%s is named twice", name), "give each RFSS, and this module, a name of its own")
		default:
			isTaken[name] = true
		}
	}
	checkName("rfss", s.RFSS)
	if len(s.Peers) == 0 || len(s.Peers) > maxPeers {
		fail("peers", fmt.Sprintf("it lists %d", len(s.Peers)), fmt.Sprintf("list from 1 to %d RFSSs", maxPeers))
	}
	for i, listed := range s.Peers {
		checkName(fmt.Sprintf("peers.%d.rfss", i), listed.RFSS)
		if addr := listed.addr(); !isHost(addr.Addr()) || addr.Port() == 0 {
			fail(fmt.Sprintf("peers.%d.send", i), fmt.Sprintf("%q is not the address of a host", listed.Send),
				`give an IP address and port, as in "192.0.2.60:5060"; this link looks up no names`)
		}
	}
	if host, _ := netip.ParseAddr(s.Advertise); s.Advertise != "" && !isHost(host) {
		fail("advertise", fmt.Sprintf("%q is not the address of a host", s.Advertise), "give an IP address, without a port")
	}
	return problems
}

func isHost(host netip.Addr) bool {
	return host.IsValid() && !host.IsUnspecified() && !host.IsMulticast()
}

// addr is not valid unless the key is.
func (l *listedRFSS) addr() netip.AddrPort {
	addr, err := netip.ParseAddrPort(l.Send)
	if err != nil {
		host, _ := netip.ParseAddr(l.Send)
		addr = netip.AddrPortFrom(host, defaultSIPPort)
	}
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())
}

func (s *settings) CheckHome(home string) []lmr.Problem {
	name, ok := parseName(home)
	switch {
	case !ok:
		return []lmr.Problem{{Cause: fmt.Sprintf("%q is not the name of an RFSS", home), Cure: nameCure}}
	case !isNamed(s.RFSS, name) && !slices.ContainsFunc(s.Peers, func(l listedRFSS) bool { return isNamed(l.RFSS, name) }):
		return []lmr.Problem{{Cause: fmt.Sprintf("%s is not among the peers", name), Cure: "list it there, with its address"}}
	}
	return nil
}

func (s *settings) Open(setup lmr.Setup) lmr.Module {
	m := newModule(setup)
	m.configure(s, setup.Allow)
	return m
}

// NeedsRestart takes our name for a credential: every registration and dialog is under it.
func (s *settings) NeedsRestart(old lmr.Settings) bool {
	before, _ := old.(*settings)
	return !strings.EqualFold(s.RFSS, before.RFSS)
}

func (s *settings) Reload(running lmr.Module, setup lmr.Setup) {
	m, _ := running.(*module)
	m.configure(s, setup.Allow)
}
