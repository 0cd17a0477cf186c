// Package toy is the smallest link, as an example and for tests. It is in no build that is shipped.
//
// Voice is on UDP: one frame of PCMU in each datagram. The next port, on TCP, answers every connection with a greeting.
package toy

import (
	"context"
	"strings"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
)

// Driver describes the toy link.
var Driver = &lmr.Driver{
	Type:        "toy",
	NewSettings: func() lmr.Settings { return &settings{} },
	Listen:      lmr.Needed, Send: lmr.Needed, Allow: lmr.Optional,
	Ports:    []lmr.Port{{Transport: lmr.UDP}, {Transport: lmr.TCP, Offset: 1}},
	Legs:     lmr.ManyGroups,
	Modes:    []lmr.Mode{{Name: "analog", Format: codec.PCMU}},
	Protocol: &lmr.Protocol{Name: "toy", NewTap: newTap},
	Replay:   &lmr.Replay{Dial: dial},
}

type settings struct {
	Greeting string `yaml:"greeting" default:"hello"` // what the TCP port says
}

func (s *settings) Check(lmr.Surroundings) []lmr.Problem {
	if strings.Contains(s.Greeting, "\n") {
		return []lmr.Problem{{Key: "greeting", Cause: "it has several lines", Cure: "use one"}}
	}
	return nil
}

func (s *settings) Open(setup lmr.Setup) lmr.Module { return newModule(setup, s.Greeting) }

// dial acts as the far end, which is the same as our end.
func dial(_ context.Context, target lmr.Target) (lmr.FarEnd, error) {
	return lmr.FarEnd{Module: newModule(lmr.Setup{Env: target.Env, Remote: target.Remote}, "")}, nil
}
