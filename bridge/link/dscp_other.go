//go:build !linux && !darwin && !freebsd

package link

import (
	"errors"
	"net"
)

func askForTrafficClass(*net.UDPConn) error { return errors.ErrUnsupported }

func trafficClassIn([]byte) uint8 { return 0 }
