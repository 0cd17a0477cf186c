// Package client listens and talks to a talk group over RTP. It asks for what it misses, and catches up.
//
//	c, err := client.Open(client.Options{Listen: local, Rack: "rack.example:5004"})
//	...
//	defer c.Close()
//	for event := range c.Listen(ctx) {
//		if event.Kind == client.Voice {
//			play(event.Samples)
//		}
//	}
package client

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/quality"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
)

// MaxLimit is the longest hole that a client can wait for.
const MaxLimit = 10 * time.Second

// noTimeLimit leaves the limiting of calls to the rack.
const noTimeLimit = 1000 * time.Hour

// Options describes the client's end of an rtp entry.
type Options struct {
	// Listen is where the entry sends: a port of this host, or a multicast group. Port zero picks a free one,
	// which is enough for talking.
	Listen netip.AddrPort
	// Rack is the entry's own host:port. Talk sends there, and that host is heard.
	Rack string
	// Repair is the entry's repair port as host:port. Without it requests go to wherever the call comes from.
	Repair string
	// Allow lists the hosts that are heard. If it is empty, those of Rack and Repair, loopback and a multicast
	// group are.
	Allow []netip.Prefix
	// Interface is the address of the interface for multicast. Without it the routing table decides.
	Interface netip.Addr
	// Format is what Talk sends: PCMU by default. A rack's calls say what format they are in.
	Format codec.Format

	// SRTP is the entry's key, if it has one.
	SRTP rtp.Key

	// Floor makes Talk ask for the floor, as an entry with ptt: floor wants. What is said before the grant is
	// kept, and shortened until it has caught up.
	Floor bool
	// Queued, if set, is given each new place of a call in the floor's queue, from 1, and then 0 at the grant. It
	// must not block.
	Queued func(position int)

	// Limit is the longest hole that is waited for: 5 s by default, and at most MaxLimit.
	Limit time.Duration
	// NoRepair conceals what is lost, as other receivers do.
	NoRepair bool
	// Exact gives Listen every frame as it was sent and as soon as it is in order, for recording: no pause
	// while a repair is awaited, and no catching up. Talk then shortens nothing either.
	Exact bool

	// Log is optional, and must not block.
	Log *slog.Logger
	// Network is the system's unless it is set.
	Network link.Network
}

// A Client is one member of a talk group.
type Client struct {
	options  Options
	monitor  *link.Monitor
	remotes  []*link.Remote
	endpoint *rtp.Endpoint
	// Each way has a group of its own, so that who may talk is the rack's decision alone.
	heard, spoken *bridge.Group

	// port and ssrc are for floor messages, and are set once opened is closed.
	port     link.Sender
	ssrc     uint32
	opened   chan struct{}
	audience audience
	// turn is held by the call that is being made, and bid is that call's.
	turn chan struct{}
	bid  atomic.Pointer[bid]
}

// Open opens the client's ports.
func Open(options Options) (*Client, error) { return openWith(options, rtp.Open) }

func openWith(options Options, open func(rtp.Options, *bridge.Member, *link.Monitor) (*rtp.Endpoint, error)) (_ *Client, err error) {
	if options.Limit < 0 || options.Limit > MaxLimit {
		return nil, fmt.Errorf("a repair limit of %s is not from 0s to %s", options.Limit, MaxLimit)
	}
	options.Limit = cmp.Or(options.Limit, rtp.DefaultRepairLimit)
	history := max(2*options.Limit, bridge.DefaultHistory)
	kept := history
	if options.Floor {
		kept = 2 * bridge.MaxQueueTime // a group sends on unpaced what nearly fills its history
	}
	newGroup := func(history time.Duration) *bridge.Group {
		return bridge.NewGroup(bridge.GroupOptions{
			Settings: bridge.Settings{TimeLimit: noTimeLimit, History: history},
			Codecs:   transcode.Software{}, NewAlarm: link.NewAlarm,
		})
	}
	c := &Client{
		options: options, heard: newGroup(history), spoken: newGroup(kept), opened: make(chan struct{}), turn: make(chan struct{}, 1),
		monitor: link.NewMonitor(cmp.Or(options.Log, slog.New(slog.DiscardHandler))),
	}
	defer func() {
		if err != nil {
			c.Close()
		}
	}()
	stream := rtp.Options{
		Listen: options.Listen, Allow: options.Allow, Format: options.Format, Network: options.Network,
		SRTP: options.SRTP, Reports: true, Backlog: func() time.Duration { return c.heard.Stats().Backlog },
		Multicast: link.Multicast{Local: options.Interface, TTL: 16},
		Repair:    rtp.RepairOptions{History: history, Limit: options.Limit, NeverAsk: options.NoRepair},
	}
	if !options.NoRepair {
		stream.Repair.Listen = options.Listen
	}
	if options.Rack != "" {
		rack, err := c.remote(options.Rack)
		if err != nil {
			return nil, err
		}
		stream.Send = []*link.Remote{rack}
	}
	if options.Repair != "" {
		if stream.Repair.AskAt, err = c.remote(options.Repair); err != nil {
			return nil, err
		}
	}
	if c.endpoint, err = open(stream, c.heard.Join(bridge.MemberOptions{}), c.monitor); err != nil {
		return nil, err
	}
	c.port, c.ssrc = c.endpoint.Participate(c.receiveFloor)
	close(c.opened)
	return c, nil
}

func (c *Client) remote(hostPort string) (*link.Remote, error) {
	remote, err := link.NewRemote(hostPort, link.SystemLookup(c.options.Listen.Addr()), c.monitor.Log)
	if err == nil {
		c.remotes = append(c.remotes, remote)
	}
	return remote, err
}

func (c *Client) rack() netip.AddrPort { return c.remotes[0].Addr() }

// Addr is the address of the client's RTP port.
func (c *Client) Addr() netip.AddrPort { return c.endpoint.Addrs()[0] }

// Stats counts what a client has heard since it was opened. All but Holes count frames of 20 ms.
type Stats struct {
	Received  int // repaired ones included
	Holes     int
	Repaired  int
	Concealed int
	// Backlog is the voice that has arrived and is waiting to be played.
	Backlog time.Duration
}

// Stats returns the present figures.
func (c *Client) Stats() Stats {
	heard := c.heard.Stats()
	return Stats{
		Received: int(heard.FramesIn), Backlog: heard.Backlog,
		Holes: int(c.monitor.Holes()), Repaired: int(c.monitor.Repaired(link.RepairRecovered)),
		// The group does not know of frames lost at a call's end, nor the link of those that it never asked for.
		Concealed: int(max(heard.Concealed, c.monitor.Repaired(link.RepairLost))),
	}
}

// Quality returns the link's figures, as the client measures them and as the rack reports them.
func (c *Client) Quality() quality.Report { return c.endpoint.Quality(time.Now()) }

// Close ends the client's call, if it has one, and closes its ports.
func (c *Client) Close() {
	c.spoken.Close(time.Now())
	c.heard.Close(time.Now())
	if c.endpoint != nil {
		c.endpoint.Close()
	}
	for _, remote := range c.remotes {
		remote.Close()
	}
}
