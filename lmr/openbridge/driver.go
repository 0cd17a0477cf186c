package openbridge

import (
	"context"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
)

// Driver describes the module that New returns.
var Driver = &lmr.Driver{
	Type:        "openbridge",
	NewSettings: func() lmr.Settings { return &settings{} },
	Listen:      lmr.Needed, Send: lmr.Needed, Allow: lmr.Optional,
	Ports:    []lmr.Port{{Transport: lmr.UDP}},
	Modes:    []lmr.Mode{{Name: "dmr", Format: codec.AMBE, Slots: lmr.NominalSlot}},
	Protocol: &lmr.Protocol{Name: "openbridge", NewTap: NewTap},
	Replay:   &lmr.Replay{Dial: dial, NeedsPassword: true},
}

type settings struct {
	Password  lmr.Secret `yaml:"password" need:"yes"`
	ID        uint32     `yaml:"id" need:"yes" range:"1 4294967295"`
	Keepalive bool       `yaml:"keepalive"` // send the BCKA keepalive from the start, and not only once the other server has sent one
}

func (s *settings) options(setup lmr.Setup) Options {
	return Options{
		Remote: setup.Remote, NetworkID: s.ID, Passphrase: string(s.Password), Allow: setup.Allow,
		Directory: lmr.SharedValue[dmrd.Directory](setup.Shared), Radios: setup.Radios, Keepalive: s.Keepalive,
	}
}

func (s *settings) Open(setup lmr.Setup) lmr.Module { return New(setup.Env, s.options(setup)) }

func (s *settings) NeedsRestart(old lmr.Settings) bool {
	was, _ := old.(*settings)
	return s.Password != was.Password || s.ID != was.ID
}

func (s *settings) Reload(running lmr.Module, setup lmr.Setup) {
	m, _ := running.(*module)
	m.tune(s.options(setup))
}

// dial acts as the other server.
func dial(_ context.Context, target lmr.Target) (lmr.FarEnd, error) {
	return lmr.FarEnd{Module: New(target.Env, Options{Remote: target.Remote, NetworkID: target.ID, Passphrase: target.Password})}, nil
}
