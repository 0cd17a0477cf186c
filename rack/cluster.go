package rack

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/gossip"
	"github.com/roipd/roipd/rack/internal/trunk"
)

const (
	maxClusterDatagram = 2048
	// linger lets the trunk repair a leaving rack's last words.
	linger = 100 * time.Millisecond
)

// linkPlan is zero for a rack that stands alone.
type linkPlan struct {
	address netip.AddrPort
	key     string
}

// clusterLink is the port on which a rack meets the others.
type clusterLink struct {
	linkPlan
	port   *link.Port
	gossip *gossip.Gossip
}

// connect moves to the plan's cluster port and key. It returns what starts to listen, once the node has its peers.
func (r *Rack) connect(next *plan) (serve func(), err error) {
	serve = func() {}
	l := r.link.Load()
	if l != nil && l.linkPlan != next.link {
		r.disconnect()
		l = nil
	}
	if l == nil && next.link != (linkPlan{}) {
		l = &clusterLink{linkPlan: next.link}
		if serve, err = r.openLink(l); err != nil {
			return func() {}, fmt.Errorf("cluster: %w", explainBind(err))
		}
		r.link.Store(l)
	}
	peers := map[string]netip.AddrPort{}
	for _, rack := range next.racks {
		peers[rack.Name] = rack.Address
	}
	delete(peers, string(r.name))
	if r.revisions.setRacks(slices.Collect(maps.Keys(peers))); l != nil {
		l.gossip.SetPeers(peers)
	}
	return serve, nil
}

func (r *Rack) openLink(l *clusterLink) (serve func(), err error) {
	if l.port, err = link.Listen(l.address, r.node.Monitor); err != nil {
		return nil, err
	}
	t := r.node.Connect(l.port, []byte(l.key), time.Now())
	l.gossip, err = gossip.Open(gossip.Options{
		Self: string(r.name), Address: l.address, Key: []byte(l.key), Port: l.port,
		Refuse: t.Refuse, Log: r.log, Handler: r.revisions,
	})
	if err != nil {
		r.node.Disconnect()
		l.port.Close()
		return nil, err
	}
	return func() {
		l.port.Serve(maxClusterDatagram, func(datagram []byte, from netip.AddrPort, now time.Time) {
			if trunk.IsPacket(datagram) {
				t.Receive(datagram, from, now)
			} else {
				l.gossip.Receive(datagram, from, now)
			}
		})
	}, nil
}

func (r *Rack) disconnect() {
	if l := r.link.Swap(nil); l != nil {
		l.gossip.Close()
		r.node.Disconnect()
		l.port.Close()
	}
}

// handOver gives the other racks all that they can take.
func (r *Rack) handOver() {
	if r.node.HasPeers() {
		_ = r.node.Drain(string(r.name), "", true, time.Now()) // a rack can always reach itself
		time.Sleep(linger)
		r.logins.awaitAddresses()
	}
}

// host is the rack as its node sees it.
type host struct{ *Rack }

func (h host) FailedOver(f cluster.Failover) {
	h.metrics.failovers.Inc()
	h.metrics.failoverTime.WithLabelValues(string(f.Kind)).Observe(f.Took.Seconds())
	h.dispatch.publish(api.Event{
		Kind: api.FailedOver, TalkGroup: f.TalkGroup, Subject: f.From, Seconds: f.Took.Seconds(),
		Reason: fmt.Sprintf("%s %s took over from %s", f.Kind, f.To, f.From),
	})
}

func (h host) Decided() { h.records.reviewAlarms() }

func (h host) Reached() {
	if l := h.link.Load(); l != nil {
		l.gossip.Rejoin()
	}
	h.units.registry.shareAll()
}

func (h host) Gone(racks []string) { h.units.racksGone(racks) }

func (h host) Letter(rack string, letter []byte, now time.Time) {
	h.units.hub.Deliver(rack, letter, now)
}

func (h host) Lend(module string, logins [][]byte) { h.logins.lend(module, logins) }

func (h host) Drained(modules []string) { h.drained.set(modules) }
