package rtp

import (
	"time"

	"github.com/roipd/roipd/bridge"
)

// PhoneOptions are for an endpoint whose one far end was agreed by signalling.
type PhoneOptions struct {
	IsSet bool
	// Bare neither sends nor believes roipd's header extensions.
	Bare bool
	// Source, unless zero, is the radio ID of all that the far end says, whatever it claims. Alias is for talks that
	// have none.
	Source bridge.RadioID
	Alias  string
}

// SSRC is that of the endpoint's stream.
func (e *Endpoint) SSRC() uint32 { return e.identity.ssrc() }

// Mute says whether voice and floor requests are refused. Muting ends the talks that are on.
func (e *Endpoint) Mute(isMuted bool, now time.Time) {
	r := e.receiver
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.isMuted = isMuted; !isMuted {
		return
	}
	for _, s := range r.sources {
		for len(s.calls) > 0 {
			s.endCall(now)
		}
	}
	for _, p := range r.parties {
		r.finish(p, now)
	}
	r.sources, r.parties, r.newcomer = nil, nil, newcomer{}
}

// KeepAlive sends an empty report to the destinations, which tells them and any NAT that the endpoint is there.
func (e *Endpoint) KeepAlive() { e.sender.sendControl(e.identity.compound(nil)) }
