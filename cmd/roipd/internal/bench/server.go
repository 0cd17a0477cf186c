//go:build linux

package bench

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
)

// A Server is what a load is put on.
type Server interface {
	fmt.Stringer
	// Start makes the server ready for the calls. It leaves nothing running if it fails.
	Start(ctx context.Context, setup *Setup) (*Site, error)
}

// A Setup is what a server is given.
type Setup struct {
	*Load
	// Mouths holds the address of each call's RTP talker, and Ears those of its RTP listeners. They have the next
	// port too, for RTCP.
	Mouths []netip.AddrPort
	Ears   [][]netip.AddrPort
	Ports  *Ports
	// Cores is where the server should run.
	Cores Cores
	// Folder is empty, and is removed after the run.
	Folder string
}

// A Site is a server that has started.
type Site struct {
	// Talk is the port that each call is sent to, and Listen the one that its radio listeners log in to.
	Talk, Listen []netip.AddrPort
	Password     string
	// Idle, if valid, is the master of the idle talk groups. A repeater logs in there, so that they are on the air.
	Idle netip.AddrPort
	// Greet, if set, holds for each of the ears a port that must hear from it first.
	Greet [][]netip.AddrPort
	// Exposed is where junk goes. A server with none takes no junk.
	Exposed []netip.AddrPort
	// Process is measured, unless it is zero.
	Process Process
	Started Cost
	// Reload is optional.
	Reload func(ctx context.Context) (Cost, error)
	// Stop returns an error if the server had failed.
	Stop func() error
}

// wantPlainRTP is for servers that only forward.
func (s *Setup) wantPlainRTP() error {
	if s.From != RTP || s.To != RTP || s.heard() != s.said() || s.Idle > 0 {
		return errors.New("it takes only --from rtp and --to rtp, with PCMU and no idle talk groups")
	}
	return nil
}

// Given is a DMR master or a P25 reflector that is running already. The first two DMR calls, or the first P25 call,
// use Address, and later ones the ports that follow it.
type Given struct {
	Address  netip.AddrPort
	Password string
	Process  Process
}

func (g Given) String() string { return g.Address.String() }

func (g Given) Start(_ context.Context, setup *Setup) (*Site, error) {
	if setup.From != setup.To || setup.To == RTP || setup.To == IPSC || setup.Idle > 0 {
		return nil, errors.New("a server at an address takes --from dmr --to dmr, or --from p25 --to p25, and no idle talk groups")
	}
	site := &Site{Password: g.Password, Process: g.Process, Stop: func() error { return nil }}
	for call := range setup.Calls {
		port := int(g.Address.Port()) + call/setup.To.callsPerPort()
		if port > 65535 {
			return nil, errors.New("the calls need ports beyond 65535")
		}
		site.Talk = append(site.Talk, netip.AddrPortFrom(g.Address.Addr(), uint16(port)))
	}
	site.Listen = site.Talk
	return site, nil
}

// callsPerPort is how many calls share one of the server's ports, and the stations there.
func (l Link) callsPerPort() int {
	switch l {
	case DMR, IPSC:
		return 2
	case OpenBridge:
		return maxCalls
	default:
		return 1
	}
}
