package rack

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/rtp"
)

// portRetry is how often a rack tries for an RTP port that another rack on the same server has.
const portRetry = 100 * time.Millisecond

// stream is a running rtp entry.
type stream struct {
	key      streamKey
	member   *bridge.Member
	ears     ears
	endpoint *rtp.Endpoint
	remotes  []*link.Remote
	monitor  *link.Monitor

	stop    context.CancelFunc
	waiting sync.WaitGroup
}

func (g *group) openStream(p streamPlan) (_ *stream, err error) {
	s := &stream{key: p.streamKey, member: g.join(p.member, p.scans), monitor: link.NewMonitor(g.log.With("member", p.member.Name))}
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	defer func() {
		if err != nil {
			s.close(time.Now())
		}
	}()
	for _, to := range p.send {
		remote, err := link.NewRemote(to, link.SystemLookup(p.options.Listen.Addr()), s.monitor.Log)
		if err != nil {
			return nil, err
		}
		s.remotes = append(s.remotes, remote)
	}
	options := p.options
	options.Send = s.remotes
	if p.isForeign {
		err = s.openAside(ctx, options, p.aside)
	} else if s.endpoint, err = rtp.Open(options, s.member, s.monitor); err != nil && p.aside.IsValid() {
		s.monitor.Log.Warn("sending from another port, and waiting for the entry's own", "error", err)
		err = s.openAside(ctx, options, p.aside)
	}
	if err == nil && len(s.remotes) > 0 {
		s.endpoint.Yield(nil, time.Now()) // until the node has made this rack the home
		s.member.Listen(s.endpoint.Sink(), time.Now())
	}
	return s, err
}

// openAside is for an entry whose ports only one rack can have at a time: on a floating address, or on a server
// that racks share. It sends from a port of this rack's own, and listens on the entry's whenever it can.
func (s *stream) openAside(ctx context.Context, options rtp.Options, aside netip.AddrPort) (err error) {
	listen, repair := options.Listen, options.Repair.Listen
	control := netip.AddrPortFrom(listen.Addr(), listen.Port()+1)
	var wanted []netip.AddrPort
	if listen.Port() != 0 && !listen.Addr().IsMulticast() {
		wanted, options.Listen = []netip.AddrPort{listen, control}, aside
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
		s.waiting.Go(func() { s.listenWhenFree(ctx, address) })
	}
	return nil
}

func (s *stream) listenWhenFree(ctx context.Context, address netip.AddrPort) {
	for {
		if port, err := link.ListenFloating(address, s.monitor); err == nil {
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
