//go:build !linux

package link

import (
	"errors"
	"net/netip"
)

// ListenOnInterface fails, since only Linux can do that.
func ListenOnInterface(string, netip.AddrPort, *Monitor) (*Port, error) {
	return nil, errors.New("only Linux can keep a port to an interface; give its address instead")
}
