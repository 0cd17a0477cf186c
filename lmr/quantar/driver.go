// Package quantar is the server of Motorola's V.24 link, which a router brings to it through a serial tunnel (STUN) on TCP.
//
// The tunnel carries HDLC frames. A few of them set the link up and keep it alive, and the rest hold one record each: a
// call's start, header, voice or end, or a signalling block. Motorola publishes no specification, so the forms here are
// those of recordings and of programs in service.
package quantar

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
)

// Driver describes the module quantar.
var Driver = &lmr.Driver{
	Type:        "quantar",
	NewSettings: func() lmr.Settings { return &settings{} },
	Listen:      lmr.Needed, Allow: lmr.Needed,
	Ports:    []lmr.Port{{Transport: lmr.TCP}},
	Modes:    []lmr.Mode{lmr.P25Mode()},
	Protocol: &lmr.Protocol{Name: "quantar", NewTap: newTap},
	Replay:   &lmr.Replay{Dial: dial, AwaitsAnswer: true},
}

// An equipment is what one end of the link says that it is.
type equipment string

const (
	aQuantar equipment = "quantar"
	aConsole equipment = "console"
)

type settings struct {
	SiteNumber       int            `yaml:"site_number" default:"2" range:"1 127"`               // the site that the rack says it is
	AnswerAs         equipment      `yaml:"answer_as" default:"quantar" oneof:"quantar console"` // what the rack says it is: another station, or a console interface
	SendSABM         bool           `yaml:"send_sabm" default:"true"`                            // answer a station's link request with one of our own too, which some stations need
	HangTime         time.Duration  `yaml:"hang_time" default:"3s" range:"0s 10m"`
	WaitForAlgorithm bool           `yaml:"wait_for_algorithm"`
	SayAgain         bridge.RadioID `yaml:"say_again" range:"1 16776415"`
}

func (s *settings) Open(setup lmr.Setup) lmr.Module {
	m := newModule(setup, server{})
	m.configure(s, setup)
	return m
}

func (*settings) NeedsRestart(lmr.Settings) bool { return false }

func (s *settings) Reload(running lmr.Module, setup lmr.Setup) {
	m, _ := running.(*module)
	m.configure(s, setup)
}
