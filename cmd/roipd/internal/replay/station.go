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
	"github.com/roipd/roipd/internal/drivers"
	"github.com/roipd/roipd/internal/sockets"
	"github.com/roipd/roipd/lmr"
)

// RTP stands beside the module types as something to play into.
const RTP configs.ModuleType = "rtp"

// rtpLink describes an rtp entry as far as replay must know it.
var rtpLink = &lmr.Driver{Legs: lmr.OneChannel, Modes: []lmr.Mode{{}}}

// Types lists what can be played into: every link on which the rack is the end that listens.
var Types = func() (types []configs.ModuleType) {
	for _, driver := range drivers.All {
		if driver.Replay != nil {
			types = append(types, configs.ModuleType(driver.Type))
		}
	}
	return append(types, RTP)
}()

const (
	linkTimeout = 6 * time.Second
	// maxAnswer is the longest datagram that a station takes from a rack.
	maxAnswer = 1024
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
	// Heard, if set, is given what a dmr-master or an ipsc-master sends to the station.
	Heard lmr.Tap
	Log   *slog.Logger
}

// driver is nil for a type that is not known.
func (t *Target) driver() *lmr.Driver {
	if t.Type == RTP {
		return rtpLink
	}
	return t.Type.Driver()
}

// NeedsGroup reports whether a call to the target must name a talk group. Its type must be known.
func (t *Target) NeedsGroup() bool { return t.driver().Legs != lmr.OneChannel }

// NeedsPassword reports whether the target takes no call without one. Its type must be known.
func (t *Target) NeedsPassword() bool {
	replay := t.driver().Replay
	return replay != nil && replay.NeedsPassword
}

// A Station is the far end of one link.
type Station struct {
	target  Target
	monitor *link.Monitor
	// sink returns what transmits to an address. On a link with one channel it is called once.
	sink func(leg lmr.Leg) bridge.Sink
	// forward is that of the far end, and may be nil.
	forward func(datagram []byte) bool
	network link.Network
	remote  netip.AddrPort
	failure atomic.Pointer[error]
	closers []func()
	groups  map[lmr.Address]*bridge.Group
	// LeavesOutMessages is set once Replay has met one that the link cannot be played.
	LeavesOutMessages bool
}

// Dial links to the target, and logs in if the link has a login.
func Dial(ctx context.Context, target Target) (_ *Station, err error) {
	remote, err := net.ResolveUDPAddr("udp", target.Address)
	if err != nil {
		return nil, err
	}
	s := &Station{
		target: target, monitor: link.NewMonitor(target.Log), network: link.Network{Host: sockets.HostOf(ctx)},
		remote: link.FixedRemote(remote.AddrPort()).Addr(), groups: map[lmr.Address]*bridge.Group{},
	}
	s.target.ID = cmp.Or(target.ID, DefaultID)
	switch driver := target.driver(); {
	case driver == nil:
		err = errors.New("there is no such type of module")
	case driver == rtpLink:
		err = s.openRTP()
	case driver.Replay == nil:
		err = errors.New("this module calls out, so nothing can be played into it")
	default:
		err = s.openFarEnd(ctx, driver.Replay)
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("%s at %s: %w", target.Type, target.Address, err)
	}
	return s, nil
}

func (s *Station) local() netip.AddrPort {
	return link.Reaching(netip.MustParseAddrPort("127.0.0.1:0"), s.remote.String())
}

func (s *Station) openRTP() error {
	unheard := newGroup()
	endpoint, err := rtp.Open(rtp.Options{
		Listen: s.local(), Send: []*link.Remote{link.FixedRemote(s.remote)}, Format: s.target.Format,
		Multicast: link.Multicast{TTL: 1}, Network: s.network,
	}, unheard.Join(bridge.MemberOptions{}), s.monitor)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, endpoint.Close, func() { unheard.Close(time.Now()) })
	s.sink = func(lmr.Leg) bridge.Sink { return endpoint.Sink() }
	return nil
}

func (s *Station) openFarEnd(ctx context.Context, replay *lmr.Replay) error {
	port, err := s.network.Listen(s.local(), s.monitor)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, port.Close)
	farEnd, err := replay.Dial(ctx, lmr.Target{
		Env: lmr.Env{Port: port, Monitor: s.monitor}, Remote: link.FixedRemote(s.remote),
		Local: port.Addr(), Connect: func(ctx context.Context) (net.Conn, error) { return s.network.DialTCP(ctx, netip.Addr{}, s.remote) },
		Password: s.target.Password, ID: s.target.ID, Heard: s.target.Heard,
		Failed: func(cause error) { s.failure.CompareAndSwap(nil, &cause) },
	})
	if err != nil {
		return err
	}
	s.use(farEnd.Module)
	s.forward = farEnd.Forward
	if !replay.AwaitsAnswer {
		return nil
	}
	port.Serve(maxAnswer, farEnd.Receive)
	if !waitFor(ctx, linkTimeout, func() bool { return farEnd.Status().Up || s.failure.Load() != nil }) || !farEnd.Status().Up {
		if failure := s.failure.Load(); failure != nil {
			return *failure
		}
		return cmp.Or(ctx.Err(), errors.New("no answer; is the rack running, does it allow this host, and is any password right?"))
	}
	return nil
}

func (s *Station) use(module lmr.Module) {
	var attached []lmr.Address
	s.sink = func(leg lmr.Leg) bridge.Sink {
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
