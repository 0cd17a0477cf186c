//go:build unix

package link

import (
	"net"
	"net/netip"
	"sync"
	"syscall"
)

// writer sends without waiting. The standard library would park the caller when the socket's buffer is full,
// as it is behind a host that has stopped answering ARP, and every other member would wait with it.
type writer struct {
	raw    syscall.RawConn
	isIPv4 bool
	sendTo func(fd uintptr) // bound once, so that a send allocates nothing

	mu       sync.Mutex
	datagram []byte
	batch    *batch           // made on first use
	to       syscall.Sockaddr // one of the next two
	to4      syscall.SockaddrInet4
	to6      syscall.SockaddrInet6
	err      error
	zone     string
}

func newWriter(conn *net.UDPConn, isIPv4 bool) (*writer, error) {
	raw, err := conn.SyscallConn()
	w := &writer{raw: raw, isIPv4: isIPv4}
	if w.to = &w.to6; isIPv4 {
		w.to = &w.to4
	}
	w.sendTo = func(fd uintptr) { w.err = sendTo(fd, w.datagram, w.to) }
	return w, err
}

func (w *writer) write(datagram []byte, to netip.AddrPort) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.aim(to) {
		return syscall.EAFNOSUPPORT
	}
	w.datagram = datagram
	if err := w.raw.Control(w.sendTo); err != nil {
		return err
	}
	return w.err
}

// aim reports whether the socket can send there.
func (w *writer) aim(to netip.AddrPort) bool {
	switch {
	case !to.IsValid():
		return false
	case !w.isIPv4:
		w.to6.Addr, w.to6.Port = to.Addr().As16(), int(to.Port())
		w.setZone(to.Addr().Zone())
	case to.Addr().Is4():
		w.to4.Addr, w.to4.Port = to.Addr().As4(), int(to.Port())
	default:
		return false
	}
	return true
}

func (w *writer) setZone(zone string) {
	if zone == w.zone {
		return
	}
	w.zone, w.to6.ZoneId = zone, 0
	if zone == "" {
		return
	}
	if device, err := net.InterfaceByName(zone); err == nil {
		w.to6.ZoneId = uint32(device.Index)
	}
}
