package line

import (
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// modem is the modem lines of a serial port, as TIOCM bits.
type modem interface {
	set(bits int, high bool) error
	get() (int, error)
}

type serial struct {
	*node
	modem  modem
	driven atomic.Uint32 // a bit for each pin
}

// startSerial first drops RTS and DTR, which opening the port has raised. The inputs are sampled, since not every
// USB adapter can wait for a change, and a wait cannot be cancelled. That also notices an unplugged adapter.
func startSerial(n *node, m modem) (Driver, error) {
	if err := m.set(unix.TIOCM_RTS|unix.TIOCM_DTR, false); err != nil {
		return nil, err
	}
	s := &serial{node: n, modem: m}
	if err := s.configure(unix.HUPCL); err != nil {
		return nil, err
	}
	return s, n.sample(func() error {
		bits, err := m.get()
		if err == nil {
			n.levels.Store(uint32(bits))
		}
		return err
	})
}

// configure is given HUPCL or zero. With HUPCL the kernel drops both lines when the port is closed, even by the
// death of the process.
func (s *serial) configure(hangUp uint32) error {
	settings, err := unix.IoctlGetTermios(s.fd, unix.TCGETS)
	if err != nil {
		return err
	}
	settings.Cflag = settings.Cflag&^(unix.CRTSCTS|unix.HUPCL) | unix.CLOCAL | hangUp
	settings.Lflag &^= unix.ECHO
	return unix.IoctlSetTermios(s.fd, unix.TCSETS, settings)
}

// Drive gives up HUPCL for a lead that is idle when high, since closing the port would key its radio for good.
func (s *serial) Drive(pin Pin, high bool) error {
	err := s.modem.set(1<<pin, high)
	if isFirst := s.driven.Or(1<<pin)>>pin&1 == 0; isFirst && high && err == nil {
		err = s.configure(0)
	}
	return s.explain(err)
}

func (s *serial) Sense(pin Pin) (func() bool, error) { return s.reader(pin), nil }

type modemIoctls struct{ *node }

func (m modemIoctls) set(bits int, high bool) error {
	request := uint(unix.TIOCMBIC)
	if high {
		request = unix.TIOCMBIS
	}
	return unix.IoctlSetPointerInt(m.fd, request, bits)
}

func (m modemIoctls) get() (int, error) { return unix.IoctlGetInt(m.fd, unix.TIOCMGET) }
