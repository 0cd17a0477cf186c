package engine

import (
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/recorder"
)

// peerSilent tells the recorder which legs were sending to a peer that has proved dead.
func (e *Engine) peerSilent(module configs.Name, s lmr.Silence) {
	silence := recorder.Silence{Peer: s.Peer.Label, LastHeard: s.From, Noticed: s.Noticed}
	for id, g := range e.running.Load().groups {
		for name, p := range g.paths {
			if p.key.Module != module {
				continue
			}
			if byIt, byOthers := s.Carried(p.key.Address); byIt {
				silence.Legs = append(silence.Legs, recorder.SilentLeg{In: id, Member: name, HasOthers: byOthers})
			}
		}
	}
	e.options.Calls.PeerSilent(silence)
}
