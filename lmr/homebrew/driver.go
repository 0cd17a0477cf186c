package homebrew

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"time"
	"unicode"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/callsign"
	"github.com/roipd/roipd/lmr/internal/peers"
)

var protocol = &lmr.Protocol{Name: "dmr", NewTap: NewTap}

// MasterDriver describes the module that NewMaster returns.
var MasterDriver = &lmr.Driver{
	Type:         "dmr-master",
	NewSettings:  func() lmr.Settings { return &masterSettings{} },
	Listen:       lmr.Needed,
	Ports:        []lmr.Port{{Transport: lmr.UDP}},
	Modes:        []lmr.Mode{lmr.DMRMode()},
	Protocol:     protocol,
	Replay:       &lmr.Replay{Dial: dialMaster, NeedsPassword: true},
	SharesLogins: true,
}

// PeerDriver describes the module that NewPeer returns.
var PeerDriver = &lmr.Driver{
	Type:        "dmr-peer",
	NewSettings: func() lmr.Settings { return &peerSettings{} },
	Listen:      lmr.Optional, Send: lmr.Needed,
	Ports:    []lmr.Port{{Transport: lmr.UDP}},
	Modes:    []lmr.Mode{lmr.DMRMode()},
	Protocol: protocol,
}

// HostDriver describes the module that NewHost returns.
var HostDriver = &lmr.Driver{
	Type:        "dmr-host",
	NewSettings: func() lmr.Settings { return &hostSettings{} },
	Listen:      lmr.Needed, Send: lmr.Optional, Allow: lmr.Optional,
	Ports:    []lmr.Port{{Transport: lmr.UDP}},
	Modes:    []lmr.Mode{lmr.DMRMode()},
	Protocol: protocol,
	Replay:   &lmr.Replay{Dial: dialHost},
}

// callSettings is the keys of all three roles.
type callSettings struct {
	HangTime time.Duration `yaml:"hang_time" default:"3s" range:"0s 10m"`
}

var repairByName = map[string]Repair{"on-demand": RepairOnDemand, "reserved": RepairReserved}

func (s *callSettings) options(setup lmr.Setup, repair string, sayAgain dmr.ID) CallOptions {
	return CallOptions{
		HangTime: s.HangTime, Directory: lmr.SharedValue[Directory](setup.Shared), Radios: setup.Radios,
		Repair: repairByName[repair], SayAgain: sayAgain,
	}
}

type masterSettings struct {
	callSettings
	Password lmr.Secret `yaml:"password" need:"yes"`
	MaxPeers int        `yaml:"max_peers" default:"256" range:"1 10000"`
	Repair   string     `yaml:"repair" default:"off" oneof:"off on-demand reserved"`
	SayAgain dmr.ID     `yaml:"say_again" range:"1 16776415"`
	peers.ListKeys
	PeerOptions bool `yaml:"peer_options"` // let a repeater choose its talk groups by its options, as in TS1=91,92;TS2=9
}

func (s *masterSettings) Open(setup lmr.Setup) lmr.Module {
	m := NewMaster(setup.Env, MasterOptions{
		CallOptions: s.options(setup, s.Repair, s.SayAgain),
		Password:    string(s.Password), MaxRepeaters: s.MaxPeers, SessionsChanged: setup.LoginsChanged,
	})
	s.Reload(m, setup)
	return m
}

type peerSettings struct {
	callSettings
	Password   lmr.Secret     `yaml:"password" need:"yes"`
	ID         uint32         `yaml:"id" need:"yes" range:"1 4294967295"`
	Callsign   string         `yaml:"callsign" default:"ROIPD"`
	ColourCode dmr.ColourCode `yaml:"colour_code" default:"1" range:"1 15"`
	Options    string         `yaml:"options"`
	Repair     string         `yaml:"repair" default:"off" oneof:"off on-demand reserved"`
	Station    struct {
		ReceiveHz   uint32  `yaml:"receive_hz" range:"0 999999999"`
		TransmitHz  uint32  `yaml:"transmit_hz" range:"0 999999999"`
		Latitude    float64 `yaml:"latitude" range:"-90 90"`
		Longitude   float64 `yaml:"longitude" range:"-180 180"`
		Location    string  `yaml:"location"`
		Description string  `yaml:"description"`
		URL         string  `yaml:"url"`
	} `yaml:"station"`
}

func (s *peerSettings) Check(lmr.Surroundings) []lmr.Problem {
	const longestCallsign, longestOptions = 8, 1000
	problems := callsign.Check(s.Callsign, longestCallsign)
	if len(s.Options) > longestOptions || strings.ContainsFunc(s.Options, unicode.IsControl) {
		cure := fmt.Sprintf("use one line of up to %d bytes", longestOptions)
		problems = append(problems, lmr.Problem{Key: "options", Cause: "they do not fit this link", Cure: cure})
	}
	return problems
}

func (s *peerSettings) Open(setup lmr.Setup) lmr.Module {
	return NewPeer(setup.Env, s.peerOptions(setup))
}

func (s *peerSettings) peerOptions(setup lmr.Setup) PeerOptions {
	station := &s.Station
	login := Login{Password: string(s.Password), Options: s.Options, Identity: Identity{
		ID: s.ID, Callsign: s.Callsign, ColourCode: s.ColourCode,
		ReceiveHz: station.ReceiveHz, TransmitHz: station.TransmitHz, Latitude: station.Latitude, Longitude: station.Longitude,
		Location: station.Location, Description: station.Description, URL: station.URL,
	}}
	return PeerOptions{CallOptions: s.options(setup, s.Repair, 0), Login: login, Master: setup.Remote}
}

type hostSettings struct {
	callSettings
	SayAgain dmr.ID `yaml:"say_again" range:"1 16776415"`
}

func (s *hostSettings) Open(setup lmr.Setup) lmr.Module {
	return NewHost(setup.Env, s.hostOptions(setup))
}

func (s *hostSettings) hostOptions(setup lmr.Setup) HostOptions {
	allow := link.Allow{Networks: setup.Allow.Networks} // on this link the key send admits no host
	return HostOptions{CallOptions: s.options(setup, "off", s.SayAgain), Allow: allow, Host: setup.Remote}
}

// dialHost acts as an MMDVMHost.
func dialHost(_ context.Context, target lmr.Target) (lmr.FarEnd, error) {
	forward := func(datagram []byte) bool {
		if !IsDMRD(datagram) {
			return false
		}
		target.Port.Send(datagram, target.Remote.Addr())
		return true
	}
	return lmr.FarEnd{Module: NewHost(target.Env, HostOptions{Host: target.Remote}), Forward: forward}, nil
}

// dialMaster acts as a repeater. A host's link needs no login, so one serves to build the bursts that it sends.
func dialMaster(ctx context.Context, target lmr.Target) (lmr.FarEnd, error) {
	login := Login{Identity: Identity{ID: target.ID, Callsign: callsign.Replay}, Password: target.Password}
	repeater, err := DialRepeater(ctx, target.Remote.Addr(), RepeaterOptions{Login: login, Heard: target.Heard})
	if err != nil {
		return lmr.FarEnd{}, err
	}
	player := &repeaterPlayer{repeater: repeater, failed: target.Failed}
	target.Port = player
	host, err := dialHost(ctx, target)
	player.Module = host.Module
	return lmr.FarEnd{Module: player, Forward: host.Forward}, err
}

// A repeaterPlayer is a module whose bursts leave under a repeater's login.
type repeaterPlayer struct {
	lmr.Module
	repeater *Repeater
	failed   func(cause error)
}

func (p *repeaterPlayer) Send(datagram []byte, _ netip.AddrPort) {
	if !IsDMRD(datagram) {
		return
	}
	if err := p.repeater.Send(datagram); err != nil {
		p.failed(err)
	}
}

func (p *repeaterPlayer) Close() {
	p.Module.Close()
	p.repeater.Close()
}
