// Package gossip runs hashicorp/memberlist, for racks of the first release: who is in the cluster, what each has to tell the others,
// and a reliable way to send one of them something large.
package gossip

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/rack/internal/wakeup"
)

const (
	// rejoin is how often missing racks are dialled. memberlist itself gives up on them in a long split.
	rejoin    = time.Second
	leaveTime = 100 * time.Millisecond
)

// A Handler is a rack's state. Its methods must not block.
type Handler interface {
	// State is told to a rack that joins, and to one at random every two seconds.
	State() []byte
	Merge(state []byte)
	// Message may keep the slice.
	Message(message []byte)
}

// Options describes one rack's end.
type Options struct {
	Self string
	// Address is where it listens, and Advertise where the others reach that.
	Address, Advertise netip.AddrPort
	Key                []byte
	// Port is the UDP port at Address, which the trunk shares.
	Port    link.Sender
	Network link.Network
	Refuse  func(reason link.Reason, from netip.AddrPort, detail string, now time.Time)
	Log     *slog.Logger
	Handler Handler
}

// A Gossip is a rack's membership.
type Gossip struct {
	list      *memberlist.Memberlist
	transport *transport
	peers     atomic.Pointer[map[string]netip.AddrPort]
	nudge     wakeup.Signal
	running   sync.WaitGroup
}

// Open opens the TCP port, and starts alone.
func Open(options Options) (*Gossip, error) {
	g := &Gossip{nudge: wakeup.New()}
	g.peers.Store(&map[string]netip.AddrPort{})
	t, err := newTransport(options, g.isPeer)
	if err != nil {
		return nil, err
	}
	c := memberlist.DefaultLANConfig()
	c.Name, c.Label, c.Transport, c.Delegate = options.Self, "roipd", t, delegate{options.Handler}
	key := sha256.Sum256(append([]byte("roipd membership 1\x00"), options.Key...))
	c.SecretKey, c.Logger = key[:], log.New(logWriter{options}, "", 0)
	c.ProbeInterval, c.ProbeTimeout = 100*time.Millisecond, 50*time.Millisecond
	c.SuspicionMult, c.SuspicionMaxTimeoutMult, c.AwarenessMaxMultiplier = 3, 2, 2
	c.GossipInterval, c.GossipNodes, c.PushPullInterval = 20*time.Millisecond, 4, 2*time.Second
	c.TCPTimeout, c.DeadNodeReclaimTime = time.Second, time.Second
	c.DisableTcpPings, c.EnableCompression = true, false
	g.transport = t
	if g.list, err = memberlist.Create(c); err != nil {
		return nil, errors.Join(err, t.Shutdown())
	}
	g.running.Go(func() { g.keepJoined(t.ctx) })
	return g, nil
}

// SetPeers names the racks that should be members.
func (g *Gossip) SetPeers(peers map[string]netip.AddrPort) {
	g.peers.Store(&peers)
	g.nudge.Raise()
}

func (g *Gossip) isPeer(host netip.Addr) bool {
	for _, address := range *g.peers.Load() {
		if address.Addr() == host {
			return true
		}
	}
	return false
}

func (g *Gossip) keepJoined(ctx context.Context) {
	for clock := time.Tick(rejoin); ; {
		select {
		case <-ctx.Done():
			return
		case <-g.nudge:
		case <-clock:
		}
		members := g.Members()
		for name, address := range *g.peers.Load() {
			if !slices.Contains(members, name) {
				g.running.Go(func() { _, _ = g.list.Join([]string{address.String()}) }) // it soon times out, and is tried again
			}
		}
	}
}

// Receive takes a datagram from the shared port.
func (g *Gossip) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	g.transport.receive(datagram, from, now)
}

// Members lists the racks in the cluster, this one too.
func (g *Gossip) Members() (names []string) {
	for _, node := range g.list.Members() {
		names = append(names, node.Name)
	}
	return names
}

// Send gives a message to one rack's Handler, and takes a few seconds at most.
func (g *Gossip) Send(rack string, message []byte) error {
	address, isPeer := (*g.peers.Load())[rack]
	if !isPeer {
		return fmt.Errorf("the site has no rack %q", rack)
	}
	return g.list.SendReliable(&memberlist.Node{Name: rack, Addr: address.Addr().AsSlice(), Port: address.Port()}, message)
}

// Close says goodbye, and closes the TCP port.
func (g *Gossip) Close() {
	_ = g.list.Leave(leaveTime) // the others notice anyway
	_ = g.list.Shutdown()       // it reports only what the transport does
	g.running.Wait()
}

type delegate struct{ Handler }

func (delegate) NodeMeta(int) []byte                     { return nil }
func (delegate) GetBroadcasts(int, int) [][]byte         { return nil }
func (d delegate) NotifyMsg(message []byte)              { d.Message(slices.Clone(message)) }
func (d delegate) LocalState(bool) []byte                { return d.State() }
func (d delegate) MergeRemoteState(state []byte, _ bool) { d.Merge(state) }

// logWriter reads memberlist's log, which is the only place where it tells of what it refuses.
type logWriter struct{ Options }

var (
	refusal = regexp.MustCompile(`(?i)decrypt|encrypt|label`)
	sender  = regexp.MustCompile(`from=(\S+)`)
)

func (w logWriter) Write(line []byte) (int, error) {
	if match := sender.FindSubmatch(line); match != nil && refusal.Match(line) {
		from, _ := netip.ParseAddrPort(string(match[1]))
		w.Refuse(link.Unauthenticated, from, "a wrong cluster_key, or a forged packet", time.Now())
	} else {
		w.Log.Debug("membership", "detail", strings.TrimSpace(string(line)))
	}
	return len(line), nil
}
