package demo

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync/atomic"
)

// Ports are taken from below those that the system hands out, so that none is given away before its rack starts, and
// from above those that browsers refuse.
const (
	lowestPort = 10100
	portPairs  = 950
)

var (
	firstPair  = rand.Uint32N(portPairs)
	pairsTried atomic.Uint32
)

// ports are those of a rack. Each will do for any use.
type ports struct{ http, master, reflector, console, vehicles, repair uint16 }

func freePorts() (p ports, err error) {
	for _, port := range []*uint16{&p.http, &p.master, &p.reflector, &p.console, &p.vehicles, &p.repair} {
		if *port, err = freePort(); err != nil {
			return p, err
		}
	}
	return p, nil
}

// freePort returns another port each time. It is free for TCP and UDP, as is the next for UDP.
func freePort() (port uint16, err error) {
	for range portPairs {
		port = lowestPort + 2*uint16((firstPair+pairsTried.Add(1))%portPairs)
		if err = tryPair(port); err == nil {
			return port, nil
		}
	}
	return 0, fmt.Errorf("no port from %d to %d is free: %w", lowestPort, lowestPort+2*portPairs-1, err)
}

func tryPair(port uint16) error {
	stream, err := net.Listen("tcp", loopback(port).String())
	if err != nil {
		return err
	}
	defer stream.Close() //nolint:errcheck // never used
	for _, port := range []uint16{port, port + 1} {
		conn, err := net.ListenPacket("udp", loopback(port).String())
		if err != nil {
			return err
		}
		defer conn.Close() //nolint:errcheck // never used
	}
	return nil
}

func loopback(port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), port)
}
