package usrp

import (
	"context"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
)

// Driver describes the module that New returns.
var Driver = &lmr.Driver{
	Type:        "usrp",
	NewSettings: func() lmr.Settings { return &settings{} },
	Listen:      lmr.Needed, Send: lmr.Optional, Allow: lmr.Optional,
	Ports:    []lmr.Port{{Transport: lmr.UDP}},
	Legs:     lmr.OneChannel,
	Modes:    []lmr.Mode{{Name: "analog", Format: codec.L16}},
	Protocol: &lmr.Protocol{Name: "usrp", NewTap: NewTap},
	Replay:   &lmr.Replay{Dial: dial},
}

type settings struct {
	Timeout  time.Duration `yaml:"timeout" default:"500ms" range:"200ms 10s"`
	Metadata bool          `yaml:"metadata" default:"true"`
}

func (s *settings) options(setup lmr.Setup) Options {
	return Options{Remote: setup.Remote, Allow: setup.Allow, Timeout: s.Timeout, NoMetadata: !s.Metadata}
}

func (s *settings) Open(setup lmr.Setup) lmr.Module { return New(setup.Env, s.options(setup)) }

func (*settings) NeedsRestart(lmr.Settings) bool { return false }

func (s *settings) Reload(running lmr.Module, setup lmr.Setup) {
	m, _ := running.(*module)
	m.tune(s.options(setup))
}

// dial acts as an analog node.
func dial(_ context.Context, target lmr.Target) (lmr.FarEnd, error) {
	return lmr.FarEnd{Module: New(target.Env, Options{Remote: target.Remote})}, nil
}
