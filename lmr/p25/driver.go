package p25

import (
	"context"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/callsign"
	"github.com/roipd/roipd/lmr/internal/peers"
)

var protocol = &lmr.Protocol{Name: "p25", NewTap: NewTap}

// ReflectorDriver describes the module that NewReflector returns.
var ReflectorDriver = &lmr.Driver{
	Type:        "p25-reflector",
	NewSettings: func() lmr.Settings { return &reflectorSettings{} },
	Listen:      lmr.Needed, Allow: lmr.Optional,
	Ports:    []lmr.Port{{Transport: lmr.UDP}},
	Legs:     lmr.OneGroup,
	Modes:    []lmr.Mode{lmr.P25Mode()},
	Protocol: protocol,
	Replay:   &lmr.Replay{Dial: dialReflector, AwaitsAnswer: true},
}

// PeerDriver describes the module that NewPeer returns.
var PeerDriver = &lmr.Driver{
	Type:        "p25-peer",
	NewSettings: func() lmr.Settings { return &peerSettings{} },
	Listen:      lmr.Optional, Send: lmr.Needed,
	Ports:    []lmr.Port{{Transport: lmr.UDP}},
	Legs:     lmr.OneGroup,
	Modes:    []lmr.Mode{lmr.P25Mode()},
	Protocol: protocol,
}

// HostDriver describes the module that NewHost returns.
var HostDriver = &lmr.Driver{
	Type:        "p25-host",
	NewSettings: func() lmr.Settings { return &hostSettings{} },
	Listen:      lmr.Needed, Send: lmr.Needed, Allow: lmr.Optional,
	Ports:    []lmr.Port{{Transport: lmr.UDP}},
	Modes:    []lmr.Mode{lmr.P25Mode()},
	Protocol: protocol,
	Replay:   &lmr.Replay{Dial: dialHost},
}

type reflectorSettings struct {
	noCredentials
	MaxPeers         int            `yaml:"max_peers" default:"256" range:"1 10000"`
	WaitForAlgorithm bool           `yaml:"wait_for_algorithm"`
	SayAgain         bridge.RadioID `yaml:"say_again" range:"1 16776415"`
	peers.CallsignKeys
}

func (s *reflectorSettings) Check(lmr.Surroundings) []lmr.Problem { return s.Problems(callsignSize) }

func (s *reflectorSettings) calls() CallOptions {
	return CallOptions{WaitForAlgorithm: s.WaitForAlgorithm, SayAgain: s.SayAgain}
}

func (s *reflectorSettings) Open(setup lmr.Setup) lmr.Module {
	r := NewReflector(setup.Env, ReflectorOptions{})
	s.Reload(r, setup)
	return r
}

type peerSettings struct {
	noCredentials
	Callsign         string         `yaml:"callsign" default:"ROIPD"`
	WaitForAlgorithm bool           `yaml:"wait_for_algorithm"`
	SayAgain         bridge.RadioID `yaml:"say_again" range:"1 16776415"`
}

func (s *peerSettings) Check(lmr.Surroundings) []lmr.Problem {
	const longestCallsign = 10
	return callsign.Check(s.Callsign, longestCallsign)
}

func (s *peerSettings) calls() CallOptions {
	return CallOptions{WaitForAlgorithm: s.WaitForAlgorithm, SayAgain: s.SayAgain}
}

func (s *peerSettings) Open(setup lmr.Setup) lmr.Module {
	return NewPeer(setup.Env, PeerOptions{CallOptions: s.calls(), Remote: setup.Remote, Callsign: s.Callsign})
}

type hostSettings struct {
	noCredentials
	HangTime         time.Duration  `yaml:"hang_time" default:"3s" range:"0s 10m"`
	LeadSilence      bool           `yaml:"lead_silence"`
	WaitForAlgorithm bool           `yaml:"wait_for_algorithm"`
	SayAgain         bridge.RadioID `yaml:"say_again" range:"1 16776415"`
}

func (s *hostSettings) calls() CallOptions {
	return CallOptions{WaitForAlgorithm: s.WaitForAlgorithm, LeadSilence: s.LeadSilence, SayAgain: s.SayAgain}
}

func (s *hostSettings) Open(setup lmr.Setup) lmr.Module {
	return NewHost(setup.Env, HostOptions{
		CallOptions: s.calls(), Remote: setup.Remote, Allow: setup.Allow, HangTime: s.HangTime, rack: direct.RackOf(setup), radios: setup.Radios,
	})
}

// dialReflector acts as a gateway.
func dialReflector(_ context.Context, target lmr.Target) (lmr.FarEnd, error) {
	return lmr.FarEnd{Module: NewPeer(target.Env, PeerOptions{Remote: target.Remote, Callsign: callsign.Replay})}, nil
}

// dialHost acts as an MMDVMHost.
func dialHost(_ context.Context, target lmr.Target) (lmr.FarEnd, error) {
	return lmr.FarEnd{Module: NewHost(target.Env, HostOptions{Remote: target.Remote})}, nil
}
