package issi

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// replayHome stands for the module that is played into, whose name replay need not know.
const replayHome = "00.000.00000"

// A player is a serving RFSS with one port for everything. It does not register, and a module lets it into any group
// without ending the call of a real RFSS.
type player struct {
	*module
}

func dial(_ context.Context, target lmr.Target) (lmr.FarEnd, error) {
	// The module sends voice to where the INVITE came from, whatever the SDP says.
	setup := lmr.Setup{Env: target.Env, Listen: target.Remote.Addr(), Senders: slices.Repeat([]link.Sender{target.Port}, 1+rtpPorts)}
	m := newModule(setup)
	m.failed = target.Failed
	m.configure(&settings{
		RFSS: string(replayName), Priority: p25ldu.NormalPriority, Peers: []listedRFSS{{RFSS: replayHome, Send: target.Remote.Addr().String()}},
	}, link.Allow{})
	return lmr.FarEnd{Module: player{m}}, nil
}

// fail tells replay why its call does not get through.
func (m *module) fail(reason string) {
	if m.failed != nil {
		m.failed(errors.New("the module does not take the call: " + reason))
	}
}

func (p player) Attach(leg lmr.Leg) bridge.Sink {
	leg.Home = replayHome
	return p.module.Attach(leg)
}

// Detach lets the last voice and its end arrive first, since the BYE goes to another port and could overtake them.
func (p player) Detach(address lmr.Address) {
	time.Sleep(endCopies*endGap + 100*time.Millisecond)
	p.module.Detach(address)
}

func (player) Status() lmr.Status { return lmr.Status{Up: true} }

func (p player) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	if len(datagram) > 0 && datagram[0] == rtpVersion {
		p.ReceiveOn(p.portFor(from), datagram, from, now)
		return
	}
	// The module's requests have its real name, and are found by their dialog.
	if msg, fault := parseMessage(datagram); fault == nil {
		msg.sender = replayHome
		p.handle(msg, from, now)
	}
}

// portFor returns the index under which the session with a port of the module's is kept.
func (p player) portFor(far netip.AddrPort) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	for key := range p.media {
		if key.far == far {
			return key.port
		}
	}
	return sipPort
}
