// Package peers is a rack's ports to the other racks, and the questions that racks put to each other through them.
package peers

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/rack/internal/gossip"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/ports"
	"github.com/roipd/roipd/rack/internal/trunk"
	"github.com/roipd/roipd/rack/internal/wakeup"
)

const (
	maxDatagram = 2048
	// A rack that is not in step with another tells it its state so often.
	exchangeInterval, meteredExchangeInterval = 2 * time.Second, 30 * time.Second
)

// Options describes one rack's end.
type Options struct {
	Self    string
	Log     *slog.Logger
	Network link.Network
	Monitor *link.Monitor
}

// Node is the part of the rack that uses the trunk.
type Node interface {
	// Connect is given the trunk's key, ports and server.
	Connect(options trunk.Options, now time.Time) (*trunk.Trunk, error)
	Disconnect()
}

// State is what racks tell each other outside questions. Its methods must not block.
type State interface {
	gossip.Handler
	// IsInStep reports whether a rack has no use for State.
	IsInStep(rack string) bool
}

// A Link has no port while the rack stands alone. One goroutine at a time moves and closes it, and any may use it.
type Link struct {
	options  Options
	requests requests
	open     atomic.Pointer[openPorts]
	others   atomic.Pointer[[]string]
}

type openPorts struct {
	plan.Link
	link  *Link
	node  Node
	state State
	ports []*link.Port
	trunk *trunk.Trunk
	// gossip is nil unless a rack of the first release is connected.
	gossip atomic.Pointer[gossip.Gossip]

	hasMet wakeup.Signal
	// exchanging has the racks that our state is on its way to.
	exchanging sync.Map
	life       context.Context
	end        context.CancelFunc
	running    sync.WaitGroup
}

// New returns a link with no port.
func New(options Options) *Link {
	l := &Link{options: options, requests: newRequests()}
	l.others.Store(new([]string))
	return l
}

// Move goes to the plan's ports and key. It returns what starts to receive, which must wait until the node knows the
// plan's racks.
func (l *Link) Move(next *plan.Plan, node Node, state State) (receive func(), err error) {
	receive = func() {}
	if open := l.open.Load(); open != nil && open.Link != next.Link {
		l.Close()
	}
	if l.open.Load() == nil && next.Link != (plan.Link{}) {
		open := &openPorts{Link: next.Link, link: l, node: node, state: state, hasMet: wakeup.New()}
		if err = open.listen(); err != nil {
			return receive, fmt.Errorf("cluster: %w", ports.Explain(err))
		}
		l.open.Store(open)
		receive = open.serve
	}
	var others []string
	for _, rack := range next.Racks {
		if rack.Name != l.options.Self {
			others = append(others, rack.Name)
		}
	}
	slices.Sort(others)
	l.others.Store(&others)
	return receive, nil
}

func (p *openPorts) listen() (err error) {
	o := &p.link.options
	defer func() {
		if err != nil {
			p.closePorts()
		}
	}()
	var senders []link.Sender
	for _, address := range p.Listen() {
		port, err := o.Network.Listen(address, o.Monitor)
		if err != nil {
			return err
		}
		p.ports, senders = append(p.ports, port), append(senders, port)
	}
	p.life, p.end = context.WithCancel(context.Background())
	p.trunk, err = p.node.Connect(trunk.Options{Key: []byte(p.Key), Ports: senders, Server: p}, time.Now())
	return err
}

func (p *openPorts) serve() {
	for i, port := range p.ports {
		port.Serve(maxDatagram, func(datagram []byte, from netip.AddrPort, now time.Time) {
			switch members := p.gossip.Load(); {
			case trunk.IsPacket(datagram):
				p.trunk.NoteBacklog(port.Backlog(now), now)
				p.trunk.Receive(i, datagram, from, now)
			case members != nil && i == 0:
				members.Receive(datagram, from, now)
			default:
				p.trunk.Refuse(link.Unauthenticated, from, "not a trunk packet; a rack of the first release sends a few such before it has met this one", now)
			}
		})
	}
	p.running.Go(p.keepInStep)
}

func (p *openPorts) closePorts() {
	for _, port := range p.ports {
		port.Close()
	}
}

// Met implements trunk.Server.
func (p *openPorts) Met(rack string) {
	p.hasMet.Raise()
	if peer := p.trunk.Peer(rack); peer != nil {
		p.exchange(peer)
	}
}

// Answer implements trunk.Server.
func (p *openPorts) Answer(rack string, question []byte) []byte {
	if bytes.HasPrefix(question, []byte(requestMark)) {
		request, _ := parseMessage(question)
		request.From = rack
		return p.link.reply(request).encode()
	}
	p.state.Message(question)
	return nil
}

func (p *openPorts) exchange(peer *trunk.Peer) {
	if _, isBusy := p.exchanging.LoadOrStore(peer, true); !isBusy {
		defer p.exchanging.Delete(peer)
		_, _ = peer.Ask(p.life, p.state.State(), AnswerTime) // it is sent again while the racks are not in step
	}
}

func (p *openPorts) keepInStep() {
	defer p.followOlderRacks(nil)
	for round, clock := 0, time.Tick(exchangeInterval); ; {
		select {
		case <-p.life.Done():
			return
		case <-p.hasMet:
		case <-clock:
			round++
			for _, peer := range p.trunk.Peers() {
				if isDue := !peer.Status().IsMetered || round%int(meteredExchangeInterval/exchangeInterval) == 0; isDue && !p.state.IsInStep(peer.Name) {
					p.running.Go(func() { p.exchange(peer) })
				}
			}
		}
		p.followOlderRacks(p.trunk.Peers())
	}
}

// Self is this rack's name.
func (l *Link) Self() string { return l.options.Self }

// Others lists the other racks of the site, alive or not. The slice must not be changed.
func (l *Link) Others() []string { return *l.others.Load() }

// Members lists the racks that questions can be put to, this one too. It takes no lock that a heartbeat needs.
func (l *Link) Members() []string {
	members, open := []string{l.options.Self}, l.open.Load()
	if open == nil {
		return members
	}
	for _, peer := range open.trunk.Peers() {
		if peer.TakesQuestions() || open.olderMember(peer) != nil {
			members = append(members, peer.Name)
		}
	}
	return members
}

// find returns the ports, if they are open and the site has that rack.
func (l *Link) find(rack string) (*openPorts, *trunk.Peer) {
	if open := l.open.Load(); open != nil && open.trunk.Peer(rack) != nil {
		return open, open.trunk.Peer(rack)
	}
	return nil, nil
}

// Send gives a message to another rack's state, and returns when that has it.
func (l *Link) Send(rack string, message []byte) error {
	open, peer := l.find(rack)
	if open == nil {
		return trunk.ErrUnreachable
	}
	if members := open.gossip.Load(); members != nil && peer.OlderAddress().IsValid() {
		return members.Send(rack, message)
	}
	_, err := peer.Ask(open.life, message, AnswerTime)
	return err
}

// Ports lists those that the link holds.
func (l *Link) Ports() (uses []ports.Use) {
	if open := l.open.Load(); open != nil {
		for i, address := range open.Listen() {
			uses = append(uses, ports.Uses("cluster", address, ports.UDP)...)
			if i == 0 { // kept for racks of the first release
				uses = append(uses, ports.Uses("cluster", address, ports.TCP)...)
			}
		}
	}
	return uses
}

// Close takes leave of the other racks, and closes the ports.
func (l *Link) Close() {
	if open := l.open.Swap(nil); open != nil {
		open.end()
		open.running.Wait()
		open.node.Disconnect()
		open.trunk.Close()
		open.closePorts()
	}
}
