// Package dfsi is P25's digital fixed station interface, in both roles: the host, which drives a base station, and the
// station, which a console drives.
//
// The host connects through the control service, and the two ends then send each other voice blocks over RTP. The
// standard, TIA-102.BAHA, was not at hand. The blocks are those of recordings, and the control service is modelled on
// one program. No message whose layout is unknown is ever sent.
package dfsi

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
)

// RTP keeps to even ports by custom, so the voice port is two after the control port.
const controlPort, voicePort = 0, 1

var (
	ports    = []lmr.Port{controlPort: {Transport: lmr.UDP}, voicePort: {Transport: lmr.UDP, Offset: 2}}
	protocol = &lmr.Protocol{Name: "dfsi", NewTap: newTap}
)

// StationDriver describes the module dfsi-station.
var StationDriver = &lmr.Driver{
	Type:        "dfsi-station",
	NewSettings: func() lmr.Settings { return &stationSettings{} },
	Listen:      lmr.Needed, Allow: lmr.Needed,
	Ports:       ports,
	Modes:       []lmr.Mode{lmr.P25Mode()},
	Protocol:    protocol,
	Replay:      &lmr.Replay{Dial: dial, AwaitsAnswer: true},
	HasChannels: true,
}

// HostDriver describes the module dfsi-host.
var HostDriver = &lmr.Driver{
	Type:        "dfsi-host",
	NewSettings: func() lmr.Settings { return &hostSettings{} },
	Listen:      lmr.Needed, Send: lmr.Needed,
	Ports:       ports,
	Modes:       []lmr.Mode{lmr.P25Mode()},
	Protocol:    protocol,
	HasChannels: true,
}

// An accessCode is a NAC, which has 12 bits and is written in hex.
type accessCode uint16

const defaultAccessCode accessCode = 0x293

func (c *accessCode) UnmarshalText(text []byte) error {
	code, err := strconv.ParseUint(strings.TrimPrefix(strings.ToLower(string(text)), "0x"), 16, 12)
	if err != nil {
		return errors.New("it must be up to three hex digits, as in 293 or F7E")
	}
	*c = accessCode(code)
	return nil
}

func (c accessCode) String() string { return fmt.Sprintf("%03X", uint16(c)) }

// callKeys are those of both roles.
type callKeys struct {
	NAC              accessCode     `yaml:"nac" default:"293"` // the network access code of what is sent, in hex
	HangTime         time.Duration  `yaml:"hang_time" default:"3s" range:"0s 10m"`
	WaitForAlgorithm bool           `yaml:"wait_for_algorithm"`
	SayAgain         bridge.RadioID `yaml:"say_again" range:"1 16776415"`
}

func (*callKeys) NeedsRestart(lmr.Settings) bool { return false }

type stationSettings struct{ callKeys }

func (s *stationSettings) Open(setup lmr.Setup) lmr.Module {
	m := newStation(setup)
	m.configure(s, setup)
	return m
}

func (s *stationSettings) Reload(running lmr.Module, setup lmr.Setup) {
	m, _ := running.(*station)
	m.configure(s, setup)
}

type hostSettings struct {
	callKeys
	Heartbeat time.Duration `yaml:"heartbeat" default:"5s" range:"1s 30s"` // of both ends, in whole seconds. A standby gets the station only when that has missed a few
	KeyAck    bool          `yaml:"key_ack" default:"true"`                // count a call as delivered only if the station acknowledges that it has keyed
}

func (s *hostSettings) Check(lmr.Surroundings) []lmr.Problem {
	if s.Heartbeat%time.Second != 0 {
		return []lmr.Problem{{Key: "heartbeat", Cause: "the station can be told only whole seconds", Cure: "round it"}}
	}
	return nil
}

func (s *hostSettings) Open(setup lmr.Setup) lmr.Module {
	m := newHost(setup, setup.Senders[voicePort], ports[voicePort].At(setup.Listen).Port())
	m.configure(s, setup)
	return m
}

func (s *hostSettings) Reload(running lmr.Module, setup lmr.Setup) {
	m, _ := running.(*host)
	m.configure(s, setup)
}
