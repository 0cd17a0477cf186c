// Package hytera is the master of Hytera's IP Multi-site Connect, which repeaters log in to as slaves.
//
// A repeater has three sockets: P2P for its login, DMR for bursts, and RDAC, where it tells its ID. Hytera publishes
// no specification, so the forms here are those of recordings.
package hytera

import (
	"fmt"
	"time"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// Driver describes the module hytera-master.
var Driver = &lmr.Driver{
	Type:        "hytera-master",
	NewSettings: func() lmr.Settings { return &settings{} },
	Listen:      lmr.Needed, Allow: lmr.Needed,
	Ports:    ports(),
	Modes:    []lmr.Mode{lmr.DMRMode()},
	Protocol: &lmr.Protocol{Name: "hytera", NewTap: newTap},
	Replay:   &lmr.Replay{Dial: dial, AwaitsAnswer: true},
}

// A pair is a DMR port and the RDAC port after it. The pairs follow the P2P port. No packet names its repeater, so
// repeaters that share an address are each sent to another pair.
type pair uint8

const (
	p2pPort      = 0
	pairs   pair = 4
)

// port returns the index, in Driver.Ports, of the pair's port for a service.
func (p pair) port(s service) int { return 2*int(p) + int(s-serviceP2P) }

// pairAt undoes pair.port.
func pairAt(port int) (pair, service) { return pair((port - 1) / 2), serviceDMR + service((port-1)%2) }

func ports() (all []lmr.Port) {
	for offset := range 1 + 2*uint16(pairs) {
		all = append(all, lmr.Port{Transport: lmr.UDP, Offset: offset})
	}
	return all
}

type settings struct {
	HangTime   time.Duration  `yaml:"hang_time" default:"3s" range:"0s 10m"`
	MaxPeers   int            `yaml:"max_peers" default:"256" range:"1 1000"`
	ColourCode dmr.ColourCode `yaml:"colour_code" default:"1" range:"0 15"` // what a repeater is sent until its own has been heard
	peers.ListKeys
}

func (s *settings) Check(lmr.Surroundings) []lmr.Problem {
	problems := s.Problems()
	for i, listed := range s.Peers {
		if listed.Password != "" {
			problems = append(problems, lmr.Problem{
				Key: fmt.Sprintf("peers.%d.password", i), Cause: "this link has no passwords", Cure: "remove it, and name the repeater's address in allow",
			})
		}
	}
	return problems
}

func (s *settings) Open(setup lmr.Setup) lmr.Module {
	m := newMaster(setup)
	m.configure(s, setup)
	return m
}

func (*settings) NeedsRestart(lmr.Settings) bool { return false }

func (s *settings) Reload(running lmr.Module, setup lmr.Setup) {
	m, _ := running.(*master)
	m.configure(s, setup)
}
