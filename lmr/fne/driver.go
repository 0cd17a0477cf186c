package fne

import (
	"encoding/hex"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/callsign"
	"github.com/roipd/roipd/lmr/internal/dmrd"
)

// Driver describes the module that New returns.
var Driver = &lmr.Driver{
	Type:        "fne-peer",
	NewSettings: func() lmr.Settings { return &settings{} },
	Listen:      lmr.Optional, Send: lmr.Needed,
	Ports:    []lmr.Port{{Transport: lmr.UDP}},
	Modes:    []lmr.Mode{lmr.P25Mode(), lmr.DMRMode(), {Name: "analog", Format: codec.PCMU}},
	Protocol: &lmr.Protocol{Name: "fne", NewTap: NewTap},
}

type settings struct {
	Password     lmr.Secret     `yaml:"password" need:"yes"`
	ID           PeerID         `yaml:"id" need:"yes" range:"1 4294967295"`
	Callsign     string         `yaml:"callsign" default:"ROIPD"`
	GrantDemand  bool           `yaml:"grant_demand"`
	Conventional bool           `yaml:"conventional"`
	LinkKey      lmr.Secret     `yaml:"link_key"`
	SayAgain     bridge.RadioID `yaml:"say_again" range:"1 16776415"`
}

func (s *settings) Check(lmr.Surroundings) []lmr.Problem {
	const longestCallsign = 32
	problems := callsign.Check(s.Callsign, longestCallsign)
	if s.LinkKey != "" && s.key() == nil {
		problems = append(problems, lmr.Problem{Key: "link_key", Cause: "it is not an AES-256 key", Cure: "give 64 hexadecimal digits"})
	}
	return problems
}

func (s *settings) CheckLegs(hasLeg func(lmr.Address) bool) []lmr.Problem {
	if slices.ContainsFunc(requestAddresses(s.SayAgain), hasLeg) {
		return []lmr.Problem{{Key: "say_again", Cause: "a leg of this module has that talk group", Cure: "give it one of its own on the FNE"}}
	}
	return nil
}

// key returns nil unless link_key holds a whole key.
func (s *settings) key() *Key {
	decoded, err := hex.DecodeString(string(s.LinkKey))
	if err != nil || len(decoded) != len(Key{}) {
		return nil
	}
	return (*Key)(decoded)
}

func (s *settings) options(setup lmr.Setup) Options {
	return Options{
		Remote: setup.Remote, PeerID: s.ID, Password: string(s.Password), Identity: s.Callsign,
		Key: s.key(), GrantDemand: s.GrantDemand, Conventional: s.Conventional, SayAgain: s.SayAgain,
		rack: direct.RackOf(setup), directory: lmr.SharedValue[dmrd.Directory](setup.Shared), radios: &setup.Radios,
	}
}

func (s *settings) Open(setup lmr.Setup) lmr.Module { return New(setup.Env, s.options(setup)) }

func (s *settings) NeedsRestart(old lmr.Settings) bool {
	was, _ := old.(*settings)
	return s.Password != was.Password || s.ID != was.ID || s.LinkKey != was.LinkKey
}

func (s *settings) Reload(running lmr.Module, setup lmr.Setup) {
	m, _ := running.(*module)
	options := s.options(setup)
	m.grantDemand.Store(options.GrantDemand)
	m.setSayAgain(options.SayAgain, time.Now())
	m.dmr.Tune(dmrd.Tuning{Radios: options.radioFilter()}, time.Now())
	m.receiver.radios.Tune(options.radioFilter())
	m.session.reconfigure(options.configuration())
}
