package ipsc

import (
	"context"
	"fmt"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/peers"
)

var protocol = &lmr.Protocol{Name: "ipsc", NewTap: newTap}

// MasterDriver describes the module that MOTOTRBO repeaters register with.
var MasterDriver = &lmr.Driver{
	Type:        "ipsc-master",
	NewSettings: func() lmr.Settings { return &masterSettings{} },
	Listen:      lmr.Needed, Allow: lmr.Optional,
	Ports:    []lmr.Port{{Transport: lmr.UDP}},
	Modes:    []lmr.Mode{lmr.DMRMode()},
	Protocol: protocol,
	Replay:   &lmr.Replay{Dial: dial, AwaitsAnswer: true},
}

// PeerDriver describes the module that joins a system of MOTOTRBO repeaters.
var PeerDriver = &lmr.Driver{
	Type:        "ipsc-peer",
	NewSettings: func() lmr.Settings { return &peerSettings{} },
	Listen:      lmr.Optional, Send: lmr.Needed, Allow: lmr.Optional,
	Ports:    []lmr.Port{{Transport: lmr.UDP}},
	Modes:    []lmr.Mode{lmr.DMRMode()},
	Protocol: protocol,
}

// maxStarPeers bounds a star, as the range of the key max_peers does.
const maxStarPeers = 1000

// commonSettings is the keys of both roles.
type commonSettings struct {
	ID             uint32        `yaml:"id" need:"yes" range:"1 4294967295"`
	Password       lmr.Secret    `yaml:"password"` // the system's authentication key, as up to 40 hex digits. With it and no allow, any host may send
	HangTime       time.Duration `yaml:"hang_time" default:"3s" range:"0s 10m"`
	SayAgain       dmr.ID        `yaml:"say_again" range:"1 16776415"`
	CallMonitoring bool          `yaml:"call_monitoring"` // ask the repeaters what their slots are doing, and show it with the peers
}

func (s *commonSettings) NodeID() uint32 { return s.ID }

func (s *commonSettings) Check(lmr.Surroundings) []lmr.Problem {
	if _, err := parseKey(string(s.Password)); err != nil {
		return []lmr.Problem{{Key: "password", Cause: "it is not an authentication key", Cure: "give the repeaters' key, as up to 40 hex digits"}}
	}
	return nil
}

func (s *commonSettings) hasCredentialsOf(other *commonSettings) bool {
	return s.ID == other.ID && s.Password == other.Password
}

type masterSettings struct {
	commonSettings
	Star     bool `yaml:"star"` // tell each repeater only of us, and relay the calls of the legs between them
	MaxPeers int  `yaml:"max_peers" default:"32" range:"1 1000"`
	peers.ListKeys
}

func (s *masterSettings) Check(around lmr.Surroundings) []lmr.Problem {
	problems := append(s.commonSettings.Check(around), s.Problems()...)
	needsStar := func(key, cause string) {
		if !s.Star {
			problems = append(problems, lmr.Problem{Key: key, Cause: cause, Cure: "set star: true"})
		}
	}
	const getsAll = "in a mesh every repeater gets every call"
	if s.MaxPeers > maxEntries {
		needsStar("max_peers", fmt.Sprintf("a mesh has up to %d peers", maxEntries))
	}
	if s.Subscribe != 0 {
		needsStar("subscribe", getsAll)
	}
	for i, listed := range s.Peers {
		entry := fmt.Sprintf("peers.%d.", i)
		if len(listed.TalkGroups) > 0 {
			needsStar(entry+"talkgroups", getsAll)
		}
		if listed.Password != "" {
			problems = append(problems, lmr.Problem{Key: entry + "password", Cause: "a system has one key for all its repeaters", Cure: "remove it"})
		}
		if listed.ID == s.ID {
			problems = append(problems, lmr.Problem{Key: entry + "id", Cause: "it is the module's own", Cure: "give each node an ID of its own"})
		}
	}
	return problems
}

func (s *masterSettings) Open(setup lmr.Setup) lmr.Module { return newMaster(s, setup) }

func (s *masterSettings) NeedsRestart(old lmr.Settings) bool {
	was, _ := old.(*masterSettings)
	return !s.hasCredentialsOf(&was.commonSettings)
}

func (s *masterSettings) Reload(running lmr.Module, setup lmr.Setup) {
	m, _ := running.(*master)
	m.reload(s, setup)
}

type peerSettings struct{ commonSettings }

func (s *peerSettings) Open(setup lmr.Setup) lmr.Module {
	return newPeer(&s.commonSettings, setup, nil)
}

func (s *peerSettings) NeedsRestart(old lmr.Settings) bool {
	was, _ := old.(*peerSettings)
	return !s.hasCredentialsOf(&was.commonSettings)
}

func (s *peerSettings) Reload(running lmr.Module, setup lmr.Setup) {
	p, _ := running.(*peer)
	p.reload(&s.commonSettings, setup)
}

// dial acts as a repeater: it registers, and sends its calls to every node that it is told of.
func dial(_ context.Context, target lmr.Target) (lmr.FarEnd, error) {
	if _, err := parseKey(target.Password); err != nil {
		return lmr.FarEnd{}, err
	}
	setup := lmr.Setup{Env: target.Env, Remote: target.Remote, Allow: link.Allow{Remotes: []*link.Remote{target.Remote}}}
	heard := target.Heard
	if heard == nil {
		heard = deaf{} // other calls must not hold up those that are played
	}
	p := newPeer(&commonSettings{ID: target.ID, Password: lmr.Secret(target.Password)}, setup, heard)
	forward := func(datagram []byte) bool {
		var captured packet
		if !captured.parseCaptured(datagram) {
			return false
		}
		p.sender.forward(datagram[:captured.size], captured.slot)
		return true
	}
	return lmr.FarEnd{Module: player{p}, Forward: forward}, nil
}

// A player is a peer that sends all it has been given before it leaves.
type player struct{ *peer }

func (p player) Close() {
	time.Sleep(p.pacer.Backlog(time.Now()))
	p.peer.Close()
}

type deaf struct{}

func (deaf) Receive([]byte, time.Time) {}
