package line

import "golang.org/x/sys/unix"

// modem is the modem lines of a serial port, as TIOCM bits.
type modem interface {
	set(bits int, high bool) error
	get() (int, error)
}

type serial struct {
	*node
	modem modem
}

// startSerial first drops RTS and DTR, which opening the port has raised. The inputs are sampled, since not every
// USB adapter can wait for a change, and a wait cannot be cancelled. That also notices an unplugged adapter.
func startSerial(n *node, m modem) (Driver, error) {
	if err := m.set(unix.TIOCM_RTS|unix.TIOCM_DTR, false); err != nil {
		return nil, err
	}
	// With HUPCL the kernel drops both lines if the process dies.
	settings, err := unix.IoctlGetTermios(n.fd, unix.TCGETS)
	if err != nil {
		return nil, err
	}
	settings.Cflag = settings.Cflag&^unix.CRTSCTS | unix.CLOCAL | unix.HUPCL
	settings.Lflag &^= unix.ECHO
	if err := unix.IoctlSetTermios(n.fd, unix.TCSETS, settings); err != nil {
		return nil, err
	}
	return &serial{n, m}, n.sample(func() error {
		bits, err := m.get()
		if err == nil {
			n.levels.Store(uint32(bits))
		}
		return err
	})
}

func (s *serial) Drive(pin Pin, high bool) error { return s.explain(s.modem.set(1<<pin, high)) }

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
