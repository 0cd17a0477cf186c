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
	mu     sync.Mutex
	fd     uintptr // valid while isOpen
	isOpen bool
	isIPv4 bool
	to     syscall.Sockaddr // one of the next two
	to4    syscall.SockaddrInet4
	to6    syscall.SockaddrInet6
	zone   string
	batch  *batch // made on first use
}

// open needs shut to be called before the socket is closed.
func (w *writer) open(conn *net.UDPConn, isIPv4 bool) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	if w.isIPv4, w.to = isIPv4, &w.to6; isIPv4 {
		w.to = &w.to4
	}
	return raw.Control(func(fd uintptr) { w.fd, w.isOpen = fd, true })
}

func (w *writer) shut() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.isOpen = false
}

// write leaves the source to the system if it is not valid.
func (w *writer) write(datagram []byte, source netip.Addr, to netip.AddrPort) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case !w.isOpen:
		return net.ErrClosed
	case !w.aim(to):
		return syscall.EAFNOSUPPORT
	case source.IsValid():
		return sendFrom(w.fd, datagram, source, w.to)
	default:
		return sendTo(w.fd, datagram, w.to)
	}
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
