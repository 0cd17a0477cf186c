// Package peers is a rack's port to the other racks. The trunk and the member list share it, and the racks ask each
// other questions through it.
package peers

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/rack/internal/gossip"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/ports"
	"github.com/roipd/roipd/rack/internal/trunk"
)

const maxDatagram = 2048

// Options describes one rack's end.
type Options struct {
	Self    string
	Log     *slog.Logger
	Network link.Network
	Monitor *link.Monitor
}

// Node is the part of the rack that uses the trunk.
type Node interface {
	Connect(port link.Sender, key []byte, now time.Time) *trunk.Trunk
	Disconnect()
}

// A Link has no port while the rack stands alone. One goroutine at a time moves and closes it, and any may use it.
type Link struct {
	options  Options
	requests requests
	open     atomic.Pointer[openPort]
	others   atomic.Pointer[[]string]
}

type openPort struct {
	plan.Link
	node   Node
	port   *link.Port
	gossip *gossip.Gossip
}

// New returns a link with no port.
func New(options Options) *Link {
	l := &Link{options: options, requests: newRequests()}
	l.others.Store(new([]string))
	return l
}

// Move goes to the plan's port and key. state is given all that is no request. Move returns what starts to receive,
// which must wait until the node knows the plan's racks.
func (l *Link) Move(next *plan.Plan, node Node, state gossip.Handler) (receive func(), err error) {
	receive = func() {}
	if open := l.open.Load(); open != nil && open.Link != next.Link {
		l.Close()
	}
	if l.open.Load() == nil && next.Link != (plan.Link{}) {
		if receive, err = l.listen(&openPort{Link: next.Link, node: node}, state); err != nil {
			return func() {}, fmt.Errorf("cluster: %w", ports.Explain(err))
		}
	}
	addresses := map[string]netip.AddrPort{}
	for _, rack := range next.Racks {
		addresses[rack.Name] = rack.Address
	}
	delete(addresses, l.options.Self)
	l.others.Store(new(slices.Sorted(maps.Keys(addresses))))
	if open := l.open.Load(); open != nil {
		open.gossip.SetPeers(addresses)
	}
	return receive, nil
}

func (l *Link) listen(p *openPort, state gossip.Handler) (receive func(), err error) {
	o := &l.options
	if p.port, err = o.Network.Listen(p.Address, o.Monitor); err != nil {
		return nil, err
	}
	t := p.node.Connect(p.port, []byte(p.Key), time.Now())
	p.gossip, err = gossip.Open(gossip.Options{
		Self: o.Self, Address: p.Address, Key: []byte(p.Key), Port: p.port, Network: o.Network,
		Refuse: t.Refuse, Log: o.Log, Handler: handler{state, l},
	})
	if err != nil {
		p.node.Disconnect()
		p.port.Close()
		return nil, err
	}
	l.open.Store(p)
	return func() {
		p.port.Serve(maxDatagram, func(datagram []byte, from netip.AddrPort, now time.Time) {
			if trunk.IsPacket(datagram) {
				t.Receive(datagram, from, now)
			} else {
				p.gossip.Receive(datagram, from, now)
			}
		})
	}, nil
}

// handler takes the requests out of the messages.
type handler struct {
	gossip.Handler
	link *Link
}

func (h handler) Message(message []byte) {
	if !h.link.receive(message) {
		h.Handler.Message(message)
	}
}

// Self is this rack's name.
func (l *Link) Self() string { return l.options.Self }

// Others lists the other racks of the site, alive or not. The slice must not be changed.
func (l *Link) Others() []string { return *l.others.Load() }

// Members lists the racks in the member list, this one too.
func (l *Link) Members() []string {
	if open := l.open.Load(); open != nil {
		return open.gossip.Members()
	}
	return []string{l.options.Self}
}

// Rejoin dials the racks that are missing from the member list now. It does not block.
func (l *Link) Rejoin() {
	if open := l.open.Load(); open != nil {
		open.gossip.Rejoin()
	}
}

var errUnreachable = errors.New("it cannot be reached")

// Send gives a message to another rack's state, and takes a few seconds at most.
func (l *Link) Send(rack string, message []byte) error {
	if open := l.open.Load(); open != nil {
		return open.gossip.Send(rack, message)
	}
	return errUnreachable
}

// Ports lists those that the link holds.
func (l *Link) Ports() []ports.Use {
	if open := l.open.Load(); open != nil {
		return ports.Uses("cluster", open.Address, ports.UDP, ports.TCP)
	}
	return nil
}

// Close takes leave of the other racks, and closes the port.
func (l *Link) Close() {
	if open := l.open.Swap(nil); open != nil {
		open.gossip.Close()
		open.node.Disconnect()
		open.port.Close()
	}
}
