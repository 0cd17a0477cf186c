//go:build linux

package bench

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

// Each station is read every readInterval, and a share of them at a time.
const (
	readInterval = 200 * time.Millisecond
	readShares   = 40
)

var anywhere = netip.AddrPortFrom(netip.IPv4Unspecified(), 0)

// A crowd is all the far ends of a run.
type crowd struct {
	load     *Load
	inbox    *inbox
	sockets  []*socket
	stations []*station
	mouths   []*station   // by call, if they are RTP
	ears     [][]*station // by call
	talkers  []*talker
	audience [][]*listener // by call
	tally    tally
	lateness histogram
}

// openRTP opens the ports of RTP members, which a server needs to know before it starts.
func (c *crowd) openRTP(setup *Setup) error {
	open := func(stations *[]*station, addresses *[]netip.AddrPort, count int) error {
		for range count {
			media, control, err := setup.Ports.open()
			if err != nil {
				return err
			}
			s := &station{socket: media, link: RTP}
			c.sockets, c.stations = append(c.sockets, media, control), append(c.stations, s)
			*stations, *addresses = append(*stations, s), append(*addresses, media.addr)
		}
		return nil
	}
	c.ears, setup.Ears = make([][]*station, c.load.Calls), make([][]netip.AddrPort, c.load.Calls)
	for call := 0; call < c.load.Calls && c.load.To == RTP; call++ {
		if err := open(&c.ears[call], &setup.Ears[call], c.load.Listeners); err != nil {
			return err
		}
	}
	if c.load.From != RTP {
		return nil
	}
	return open(&c.mouths, &setup.Mouths, c.load.Calls)
}

func (c *crowd) open(toward netip.AddrPort) (*socket, error) {
	local := anywhere
	if toward.Addr().IsLoopback() {
		local = netip.AddrPortFrom(loopback, 0)
	}
	s, err := openSocket(local)
	if err == nil {
		c.sockets = append(c.sockets, s)
	}
	return s, err
}

func (c *crowd) connect(ctx context.Context, link Link, server netip.AddrPort, password string) (*station, error) {
	socket, err := c.open(server)
	if err != nil {
		return nil, err
	}
	s := &station{socket: socket, link: link, server: server, id: uint32(firstRepeaterID + len(c.stations))}
	c.stations = append(c.stations, s)
	return s, s.logIn(ctx, c.inbox, password)
}

// join brings talkers and listeners to the server.
func (c *crowd) join(ctx context.Context, site *Site, scripts []script) (err error) {
	if site.Idle.IsValid() {
		if _, err := c.connect(ctx, DMR, site.Idle, site.Password); err != nil {
			return err
		}
	}
	var mouth *station
	for call := range c.load.Calls {
		if c.load.From == RTP {
			mouth = c.mouths[call]
			mouth.server = site.Talk[call]
		} else if call%c.load.From.callsPerPort() == 0 {
			if mouth, err = c.connect(ctx, c.load.From, site.Talk[call], site.Password); err != nil {
				return err
			}
		}
		c.talkers = append(c.talkers, newTalker(c.load, call, &scripts[call%len(scripts)], mouth, site.Password))
		if err := c.seat(ctx, site, call); err != nil {
			return err
		}
	}
	for _, s := range c.stations {
		err = errors.Join(err, s.stampArrivals())
	}
	return err
}

func (c *crowd) seat(ctx context.Context, site *Site, call int) error {
	place := call % c.load.To.callsPerPort()
	if place > 0 {
		c.ears[call] = c.ears[call-1]
	}
	for len(c.ears[call]) < c.load.Listeners {
		ear, err := c.connect(ctx, c.load.To, site.Listen[call], site.Password)
		if err != nil {
			return err
		}
		c.ears[call] = append(c.ears[call], ear)
	}
	var listeners []*listener
	for i, ear := range c.ears[call] {
		ear.listeners[place] = &listener{talker: c.talkers[call], tally: &c.tally, silence: c.load.heard().Silence()}
		listeners = append(listeners, ear.listeners[place])
		if site.Greet != nil {
			ear.server = site.Greet[call][i]
			(&plainRTP{station: ear, ssrc: uint32(ear.addr.Port())}).Voice(&bridge.Burst{Data: codec.PCMU.Silence()}, time.Now())
		}
	}
	c.audience = append(c.audience, listeners)
	return nil
}

// talk makes all the calls. The talkers are spread evenly over each beat, and start one by one.
func (c *crowd) talk(ctx context.Context, start time.Time) error {
	if len(c.talkers) == 0 {
		return nil
	}
	beat, count := time.Duration(c.load.From.burstFrames())*codec.FrameDuration, len(c.talkers)
	ramp := int(c.load.Ramp / beat)
	for n := range ramp + c.talkers[0].beats() {
		for i, t := range c.talkers {
			due := start.Add(time.Duration(n)*beat + beat*time.Duration(i)/time.Duration(count))
			if err := sleepUntil(ctx, due); err != nil {
				return err
			}
			c.lateness.add(time.Since(due))
			t.step(n - ramp*i/count)
		}
	}
	return nil
}

// listen reads the stations and keeps their logins alive, until it is told to stop.
func (c *crowd) listen(stop <-chan struct{}) {
	ticker := time.NewTicker(readInterval / readShares)
	defer ticker.Stop()
	const roundsPerKeepAlive = int(keepAliveInterval / readInterval)
	for turn := 0; ; turn++ {
		select {
		case <-stop:
			for _, s := range c.stations {
				c.inbox.drain(s.socket, s.receive)
			}
			return
		case <-ticker.C:
		}
		for i := turn % readShares; i < len(c.stations); i += readShares {
			s := c.stations[i]
			if c.inbox.drain(s.socket, s.receive); s.keepAlive != nil && (turn/readShares+i/readShares)%roundsPerKeepAlive == 0 {
				s.Send(s.keepAlive, s.server)
			}
		}
	}
}

func (c *crowd) leave() {
	for _, s := range c.stations {
		if s.farewell != nil {
			s.Send(s.farewell, s.server)
		}
	}
}

func (c *crowd) close() {
	for _, s := range c.sockets {
		s.close()
	}
}

// sleepUntil is exact to well under a millisecond, which Go's timers are not.
func sleepUntil(ctx context.Context, at time.Time) error {
	for wait := time.Until(at); wait > 0 && ctx.Err() == nil; wait = time.Until(at) {
		_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(min(wait, readInterval)))), nil) // the loop makes up for an interruption
	}
	return ctx.Err()
}
