package engine

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/recorder"
	"github.com/roipd/roipd/rack/internal/roster"
	"github.com/roipd/roipd/rack/internal/talker"
)

// farEnds is the engine as its modules' rosters see it.
type farEnds struct{ *Engine }

func (e farEnds) PeersChanged(module configs.Name) {
	e.Node.PeersChanged(string(module))
	e.options.Listener.AlarmsChanged()
}

func (e farEnds) Refused(module configs.Name, refusal lmr.Refusal, now time.Time) {
	e.options.Refusals.Add(roster.Refusal{Refusal: refusal, Module: module}, now)
}

// barred notes a radio that a running talk group has turned away, with the repeater that it came through.
func (e *Engine) barred(in bridge.GroupID, talk bridge.CallReport) {
	t := talker.Of(talk, in)
	refusal := roster.Refusal{Refusal: lmr.Refusal{Kind: lmr.Barred, Radio: t.Source}, TalkGroup: t.TalkGroup, Member: t.Member}
	if g := e.running.Load().groups[in]; g != nil && g.paths[talk.Member] != nil && g.paths[talk.Member].module != nil {
		p := g.paths[talk.Member]
		refusal.Module, refusal.To = p.key.Module, p.key.Address
		if peers := p.module.Roster(); peers != nil {
			refusal.Peer, refusal.From = peers.Origin(talk.Sender)
		}
	}
	e.options.Refusals.Add(refusal, time.Now())
}

// PeerSilent tells the recorder which legs were sending to a peer that has proved dead.
func (e farEnds) PeerSilent(module configs.Name, s lmr.Silence) {
	silence := recorder.Silence{Peer: s.Peer.Label, LastHeard: s.From, Noticed: s.Noticed, IsOver: s.IsOver}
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
