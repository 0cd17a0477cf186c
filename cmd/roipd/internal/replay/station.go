// Package replay plays captures and voice files into a rack, as the equipment at the far end of a link would.
package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/homebrew"
	"github.com/roipd/roipd/lmr/openbridge"
	"github.com/roipd/roipd/lmr/p25"
	"github.com/roipd/roipd/lmr/usrp"
)

// RTP stands beside the module types as something to play into.
const RTP configs.ModuleType = "rtp"

// Types lists what can be played into: every link on which the rack is the end that listens.
var Types = []configs.ModuleType{
	configs.DMRMaster, configs.DMRHost, configs.OpenBridge, configs.P25Reflector, configs.P25Host, configs.USRP, RTP,
}

const (
	linkTimeout = 6 * time.Second
	// DefaultID is the repeater or network ID of a station.
	DefaultID = 999100
	// defaultSource is the radio ID of a talker that has none.
	defaultSource = 999101
)

// Target is the port of a rack that is played into.
type Target struct {
	Type     configs.ModuleType
	Address  string // host:port
	Password string
	ID       uint32
	Format   codec.Format // for RTP
	// Heard, if set, is given what a dmr-master sends to the station.
	Heard lmr.Tap
	Log   *slog.Logger
}

// A Station is the far end of one link.
type Station struct {
	target  Target
	monitor *link.Monitor
	// sink returns what transmits to an address. On a link with one channel it is called once.
	sink       func(leg lmr.Leg) bridge.Sink
	oneChannel bool
	// dmr, if set, sends a DMRD datagram as it is.
	dmr     link.Sender
	remote  netip.AddrPort
	failure atomic.Pointer[error]
	closers []func()
	groups  map[lmr.Address]*bridge.Group
}

// Dial links to the target, and logs in if the link has a login.
func Dial(ctx context.Context, target Target) (_ *Station, err error) {
	remote, err := net.ResolveUDPAddr("udp", target.Address)
	if err != nil {
		return nil, err
	}
	s := &Station{
		target: target, monitor: link.NewMonitor(target.Log),
		remote: link.FixedRemote(remote.AddrPort()).Addr(), groups: map[lmr.Address]*bridge.Group{},
	}
	s.target.ID = cmp.Or(target.ID, DefaultID)
	switch target.Type {
	case configs.DMRMaster:
		err = s.logIn(ctx)
	case RTP:
		err = s.openRTP()
	default:
		err = s.openModule(ctx)
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("%s at %s: %w", target.Type, target.Address, err)
	}
	return s, nil
}

func (s *Station) logIn(ctx context.Context) error {
	repeater, err := homebrew.DialRepeater(ctx, s.remote, homebrew.RepeaterOptions{Heard: s.target.Heard, Login: homebrew.Login{
		Identity: homebrew.Identity{ID: s.target.ID, Callsign: "REPLAY"}, Password: s.target.Password,
	}})
	if err != nil {
		return err
	}
	s.closers = append(s.closers, repeater.Close)
	s.dmr = viaRepeater{s, repeater}
	// The local link needs no login, so it serves to build the bursts that the repeater sends.
	s.use(homebrew.NewHost(lmr.Env{Port: s.dmr, Monitor: s.monitor}, homebrew.HostOptions{Host: link.FixedRemote(s.remote)}))
	return nil
}

type viaRepeater struct {
	station  *Station
	repeater *homebrew.Repeater
}

func (v viaRepeater) Send(datagram []byte, _ netip.AddrPort) {
	if !homebrew.IsDMRD(datagram) {
		return
	}
	if err := v.repeater.Send(datagram); err != nil {
		v.station.failure.CompareAndSwap(nil, &err)
	}
}

func (s *Station) local() netip.AddrPort {
	return link.Reaching(netip.MustParseAddrPort("127.0.0.1:0"), s.remote.String())
}

func (s *Station) openRTP() error {
	unheard := newGroup()
	endpoint, err := rtp.Open(rtp.Options{
		Listen: s.local(), Send: []*link.Remote{link.FixedRemote(s.remote)}, Format: s.target.Format,
		Multicast: link.Multicast{TTL: 1},
	}, unheard.Join(bridge.MemberOptions{}), s.monitor)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, endpoint.Close, func() { unheard.Close(time.Now()) })
	s.sink, s.oneChannel = func(lmr.Leg) bridge.Sink { return endpoint.Sink() }, true
	return nil
}

func (s *Station) openModule(ctx context.Context) error {
	port, err := link.Listen(s.local(), s.monitor)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, port.Close)
	env, remote := lmr.Env{Port: port, Monitor: s.monitor}, link.FixedRemote(s.remote)
	switch s.target.Type {
	case configs.DMRHost:
		s.dmr = port
		s.use(homebrew.NewHost(env, homebrew.HostOptions{Host: remote}))
	case configs.OpenBridge:
		s.use(openbridge.New(env, openbridge.Options{Remote: remote, NetworkID: s.target.ID, Passphrase: s.target.Password}))
	case configs.P25Host:
		s.use(p25.NewHost(env, p25.HostOptions{Remote: remote}))
	case configs.USRP:
		s.use(usrp.New(env, usrp.Options{Remote: remote}))
		s.oneChannel = true
	case configs.P25Reflector:
		gateway := p25.NewPeer(env, p25.PeerOptions{Remote: remote, Callsign: "REPLAY"})
		s.use(gateway)
		s.oneChannel = true
		port.Serve(1024, gateway.Receive)
		if !waitFor(ctx, linkTimeout, func() bool { return gateway.Status().Up }) {
			return cmp.Or(ctx.Err(), errors.New("no answer; is the rack running, and does it allow this host?"))
		}
	default:
		return errors.New("this module calls out, so nothing can be played into it")
	}
	return nil
}

func (s *Station) use(module lmr.Module) {
	var attached []lmr.Address
	s.sink = func(leg lmr.Leg) bridge.Sink {
		if s.target.Type == configs.USRP {
			leg.Address = lmr.Address{}
		}
		attached = append(attached, leg.Address)
		return module.Attach(leg)
	}
	s.closers = append(s.closers, func() {
		for _, address := range attached {
			module.Detach(address)
		}
		module.Close()
	})
}

// Close ends the station's calls properly, and leaves.
func (s *Station) Close() {
	for _, group := range s.groups {
		group.Close(time.Now())
	}
	for i := len(s.closers) - 1; i >= 0; i-- {
		s.closers[i]()
	}
	s.groups, s.closers = nil, nil
}

func waitFor(ctx context.Context, limit time.Duration, done func() bool) bool {
	for end := time.Now().Add(limit); !done(); {
		if sleepUntil(ctx, time.Now().Add(codec.FrameDuration/4)) != nil || time.Now().After(end) {
			return false
		}
	}
	return true
}

func sleepUntil(ctx context.Context, at time.Time) error {
	select {
	case <-ctx.Done():
	case <-time.After(time.Until(at)):
	}
	return ctx.Err()
}
