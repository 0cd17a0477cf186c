package link

import (
	"errors"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// ListenOnInterface opens a port whose packets use the named network interface, whatever the routes prefer.
func ListenOnInterface(name string, local netip.AddrPort, monitor *Monitor) (*Port, error) {
	return listen(net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		failed := raw.Control(func(fd uintptr) { err = unix.BindToDevice(int(fd), name) })
		return errors.Join(failed, err)
	}}, local, monitor)
}
