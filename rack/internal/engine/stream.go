package engine

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/rack/internal/plan"
)

// portRetry is how often a rack tries for an RTP port that another rack on the same server has.
const portRetry = 100 * time.Millisecond

// stream is a running rtp entry.
type stream struct {
	key      plan.StreamKey
	member   *bridge.Member
	endpoint *rtp.Endpoint
	remotes  []*link.Remote
	monitor  *link.Monitor

	stop    context.CancelFunc
	waiting sync.WaitGroup
}

func (g *group) openStream(p plan.Stream, network link.Network) (_ *stream, err error) {
	s := &stream{key: p.StreamKey, member: g.join(p.Member, p.Scans), monitor: link.NewMonitor(g.observer.log.With("member", p.Member.Name))}
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	defer func() {
		if err != nil {
			s.close(time.Now())
		}
	}()
	for _, to := range p.Send {
		remote, err := link.NewRemote(to, link.SystemLookup(p.Options.Listen.Addr()), s.monitor.Log)
		if err != nil {
			return nil, err
		}
		s.remotes = append(s.remotes, remote)
	}
	options := p.Options
	options.Send, options.Network = s.remotes, network
	if p.IsForeign {
		err = s.openOnSpare(ctx, options, p.Spare)
	} else if s.endpoint, err = rtp.Open(options, s.member, s.monitor); err != nil && p.Spare.IsValid() {
		s.monitor.Log.Warn("sending from another port, and waiting for the entry's own", "error", err)
		err = s.openOnSpare(ctx, options, p.Spare)
	}
	if err == nil && len(s.remotes) > 0 {
		s.endpoint.Yield(nil, time.Now()) // until the node has made this rack the home
		s.member.Listen(s.endpoint.Sink(), time.Now())
	}
	return s, err
}

// openOnSpare is for an entry whose ports only one rack can have at a time: on a floating address, or on a server
// that racks share. It sends from a port of this rack's own, and listens on the entry's whenever it can.
func (s *stream) openOnSpare(ctx context.Context, options rtp.Options, spare netip.AddrPort) (err error) {
	listen, repair := options.Listen, options.Repair.Listen
	control := netip.AddrPortFrom(listen.Addr(), listen.Port()+1)
	var wanted []netip.AddrPort
	if listen.Port() != 0 && !listen.Addr().IsMulticast() {
		wanted, options.Listen = []netip.AddrPort{listen, control}, spare
	}
	if repair.IsValid() {
		if options.Repair.Listen = options.Listen; repair != listen && repair != control {
			wanted = append(wanted, repair)
		}
	}
	if s.endpoint, err = rtp.Open(options, s.member, s.monitor); err != nil {
		return err
	}
	for _, address := range wanted {
		s.waiting.Go(func() { s.listenWhenFree(ctx, options.Network, address) })
	}
	return nil
}

func (s *stream) listenWhenFree(ctx context.Context, network link.Network, address netip.AddrPort) {
	for {
		if port, err := network.ListenFloating(address, s.monitor); err == nil {
			s.endpoint.Serve(port)
			<-ctx.Done()
			port.Close()
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(portRetry):
		}
	}
}

func (s *stream) close(now time.Time) {
	s.member.Leave(now)
	s.stop()
	s.waiting.Wait()
	if s.endpoint != nil {
		s.endpoint.Close()
	}
	for _, remote := range s.remotes {
		remote.Close()
	}
}
