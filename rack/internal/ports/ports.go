// Package ports tries the ports that a config wants before anything is changed for its sake.
package ports

import (
	"errors"
	"fmt"
	"net/netip"
	"syscall"

	"github.com/roipd/roipd/bridge/link"
)

// Transport is UDP or TCP.
type Transport uint8

// The transports.
const (
	UDP Transport = iota
	TCP
)

// A Use is a port that a part of the rack has, or wants.
type Use struct {
	User      string
	Transport Transport
	Address   netip.AddrPort
}

// Uses returns one for each transport.
func Uses(user string, address netip.AddrPort, transports ...Transport) (uses []Use) {
	for _, transport := range transports {
		uses = append(uses, Use{user, transport, address})
	}
	return uses
}

func (u Use) overlaps(other Use) bool {
	a, b := u.Address.Addr(), other.Address.Addr()
	return u.Transport == other.Transport && (a == b || a.IsUnspecified() || b.IsUnspecified())
}

func (u Use) try(network link.Network) error {
	if u.Transport == TCP {
		listener, err := network.ListenTCP(u.Address)
		if err != nil {
			return fmt.Errorf("%s: %w", u.User, Explain(err))
		}
		return listener.Close()
	}
	port, err := network.Listen(u.Address, nil)
	if err != nil {
		return fmt.Errorf("%s: %w", u.User, Explain(err))
	}
	port.Close()
	return nil
}

type byNumber map[uint16][]Use

func (t byNumber) add(u Use) { t[u.Address.Port()] = append(t[u.Address.Port()], u) }

func (t byNumber) find(u Use) (found Use, ok bool) {
	for _, other := range t[u.Address.Port()] {
		if other.overlaps(u) {
			return other, true
		}
	}
	return found, false
}

// Check tries the wanted ports, except those that the rack holds itself and will give up.
func Check(network link.Network, wanted, held []Use) error {
	var failures []error
	own, seen := byNumber{}, byNumber{}
	for _, u := range held {
		own.add(u)
	}
	for _, u := range wanted {
		if u.Address.Port() == 0 || u.Address.Addr().IsMulticast() {
			continue
		}
		rival, isWantedTwice := seen.find(u)
		seen.add(u)
		switch old, isHeld := own.find(u); {
		case isWantedTwice && u.Transport == TCP: // the config's own check has found those on UDP
			failures = append(failures, fmt.Errorf("%s: TCP port %d is that of %s too; choose another", u.User, u.Address.Port(), rival.User))
		case !isHeld:
			failures = append(failures, u.try(network))
		case old.Address != u.Address:
			u.Address = netip.AddrPortFrom(u.Address.Addr(), 0) // only the address can be tried
			failures = append(failures, u.try(network))
		}
	}
	return errors.Join(failures...)
}

// Explain adds the cure to the usual failures to open a port.
func Explain(err error) error {
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("%w; stop the program that has the port, or choose another", err)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return fmt.Errorf("%w; give the rack an address that this server has", err)
	case errors.Is(err, syscall.EACCES):
		return fmt.Errorf("%w; choose a port above 1023", err)
	case errors.Is(err, syscall.EMFILE):
		return fmt.Errorf("%w; raise the limit on open files, since an rtp entry takes two or three", err)
	default:
		return err
	}
}
