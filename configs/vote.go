package configs

import (
	"fmt"
	"slices"
	"time"
)

// Voting is a leg's keys for receiver voting.
type Voting struct {
	Vote             bool          `yaml:"vote"`                                         // make one call from the best frames of all its repeaters and modules that hear a radio
	VoteWait         time.Duration `yaml:"vote_wait" default:"100ms" range:"20ms 500ms"` // how long a frame waits for slower receivers, which is the delay that voting adds
	Steer            bool          `yaml:"steer"`                                        // with vote: send the answer only through the repeater and the module that heard the radio best
	SteerHold        time.Duration `yaml:"steer_hold" default:"30s" range:"1s 1h"`       // how long after the radio's call answers are steered
	ReceiveOnly      []Name        `yaml:"receive_only"`                                 // with vote: those of its modules that never transmit
	ReceiveOnlyPeers []uint32      `yaml:"receive_only_peers"`                           // with vote: the IDs of up to 256 repeaters of a DMR master that are sent none of its calls
}

const maxReceiveOnlyPeers = 256

func (v *validator) checkVoting(leg *Leg) {
	const advice = "add vote: true, or remove it"
	switch {
	case leg.Vote:
	case leg.Steer:
		v.fail("steer: the leg does not vote", advice, &leg.Steer)
	case v.isGiven(&leg.VoteWait):
		v.fail("vote_wait: the leg does not vote", advice, &leg.VoteWait)
	case len(leg.ReceiveOnly) > 0:
		v.fail("receive_only: the leg does not vote", advice, &leg.ReceiveOnly)
	case len(leg.ReceiveOnlyPeers) > 0:
		v.fail("receive_only_peers: the leg does not vote", advice, &leg.ReceiveOnlyPeers)
	}
	if !leg.Steer && v.isGiven(&leg.SteerHold) {
		v.fail("steer_hold: the leg does not steer", "add steer: true, or remove it", &leg.SteerHold)
	}
	v.isFewEnough(len(leg.ReceiveOnlyPeers), maxReceiveOnlyPeers, "receive-only peers in this leg", &leg.ReceiveOnlyPeers)
	if i := slices.Index(leg.ReceiveOnlyPeers, 0); i >= 0 {
		v.fail("receive_only_peers: a repeater's ID cannot be zero", "give the ID that it logs in with", &leg.ReceiveOnlyPeers[i])
	}
	for i, name := range leg.ReceiveOnly {
		if !slices.Contains(leg.Modules, name) {
			v.fail(fmt.Sprintf("receive_only: %s is not a module of this leg", name), "list it in modules too", &leg.ReceiveOnly[i])
		}
	}
	if len(leg.ReceiveOnly) > 0 && !slices.ContainsFunc(leg.Modules, func(name Name) bool { return !slices.Contains(leg.ReceiveOnly, name) }) {
		v.fail("receive_only: no module of the leg is left to transmit", "leave one out", &leg.ReceiveOnly)
	}
}
