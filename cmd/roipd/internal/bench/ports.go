//go:build linux

package bench

import (
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"

	"golang.org/x/sys/unix"
)

// Ports are taken from below those that the system hands out, so that none is given away before its server starts.
const (
	lowestPort  = 1024
	highestPort = 32768
	portPairs   = (highestPort - lowestPort) / 2
)

// Ports finds free pairs of UDP ports on loopback, each an even one and the next.
type Ports struct{ first, tried int }

func (p *Ports) open() (even, odd *socket, err error) {
	if p.tried == 0 {
		p.first = rand.N(portPairs)
	}
	for p.tried < portPairs {
		port := uint16(lowestPort + (p.first+p.tried)%portPairs*2)
		p.tried++
		if even, err = openSocket(netip.AddrPortFrom(loopback, port)); err == nil {
			if odd, err = openSocket(netip.AddrPortFrom(loopback, port+1)); err == nil {
				return even, odd, nil
			}
			even.close()
		}
		if !errors.Is(err, unix.EADDRINUSE) {
			return nil, nil, err
		}
	}
	return nil, nil, errors.New("no free ports are left")
}

// Reserve returns the even port of a pair, for a server to open. It is free for TCP too.
func (p *Ports) Reserve() (netip.AddrPort, error) {
	for {
		even, odd, err := p.open()
		if err != nil {
			return netip.AddrPort{}, err
		}
		even.close()
		odd.close()
		if stream, err := net.Listen("tcp", even.addr.String()); err == nil {
			return even.addr, stream.Close()
		}
	}
}
