package p25

import (
	"cmp"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
)

// noCredentials is in the settings of every role, since none has a password.
type noCredentials struct{}

func (noCredentials) NeedsRestart(lmr.Settings) bool { return false }

// Reload unlinks only the gateways that are no longer allowed.
func (s *reflectorSettings) Reload(running lmr.Module, setup lmr.Setup) {
	r, _ := running.(*reflector)
	r.tune(s.calls(), setup.Radios, setup.Allow)
	r.calls.Receiving.Lock()
	defer r.calls.Receiving.Unlock()
	r.gateways.SetLimit(cmp.Or(s.MaxPeers, DefaultMaxGateways))
	r.roster.SetCallsigns(&s.CallsignKeys, time.Now())
	for _, g := range slices.Clone(r.gateways.All()) {
		if !setup.Allow.Admits(g.addr.Addr()) || !r.roster.AdmitsCallsign(g.callsign) {
			r.remove(g, "it is no longer allowed", time.Now())
		}
	}
}

func (s *peerSettings) Reload(running lmr.Module, _ lmr.Setup) {
	p, _ := running.(*peer)
	p.tune(s.calls(), bridge.RadioFilter{}, link.Allow{})
	p.login.Lock()
	defer p.login.Unlock()
	p.setCallsign(s.Callsign)
}

func (s *hostSettings) Reload(running lmr.Module, setup lmr.Setup) {
	h, _ := running.(*host)
	h.tune(s.calls(), setup.Radios, allowing(setup.Allow, h.peer.Remote()))
	h.calls.Line.Lock()
	defer h.calls.Line.Unlock()
	h.hang.Time = s.HangTime
}
