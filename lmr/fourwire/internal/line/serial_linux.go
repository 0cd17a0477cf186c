package line

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// modem is the modem lines of a serial port, as TIOCM bits.
type modem interface {
	set(bits int, high bool) error
	get() (int, error)
}

// keyingFlags are the settings of a port that let the kernel move RTS and DTR.
const keyingFlags = unix.CRTSCTS | unix.HUPCL

type serial struct {
	*node
	guard
	modem    modem
	idleHigh levels // under guard.mu
}

// startSerial first drops RTS and DTR, which opening the port has raised, unless they are idle when high. Any other
// program's open raises them again, so both are guarded, used or not. The lines are sampled, since not every USB
// adapter can wait for a change, and a wait cannot be cancelled. That also notices an unplugged adapter.
func startSerial(n *node, m modem, idleHigh levels) (Driver, error) {
	if err := m.set(int((unix.TIOCM_RTS|unix.TIOCM_DTR)&^idleHigh), false); err != nil {
		return nil, n.explain(err)
	}
	s := &serial{node: n, modem: m, idleHigh: idleHigh}
	s.guard = guard{kind: Serial, device: n.device, write: func(pin Pin, high bool) error { return n.explain(m.set(1<<pin, high)) }}
	s.expect(pinRTS, idleHigh.isHigh(pinRTS))
	s.expect(pinDTR, idleHigh.isHigh(pinDTR))
	if err := s.configure(); err != nil {
		return nil, n.explain(err)
	}
	return s, n.sample(sampleInterval, s.check)
}

// wantedFlags has HUPCL, with which the kernel drops both lines when the port is closed, even by the death of the
// process. That would key for good a radio whose lead is idle when high.
func (s *serial) wantedFlags() uint32 {
	if s.idleHigh != 0 {
		return 0
	}
	return unix.HUPCL
}

func (s *serial) configure() error {
	settings, err := unix.IoctlGetTermios(s.fd, unix.TCGETS)
	if err != nil {
		return err
	}
	settings.Cflag = settings.Cflag&^keyingFlags | unix.CLOCAL | s.wantedFlags()
	settings.Lflag &^= unix.ECHO
	return unix.IoctlSetTermios(s.fd, unix.TCSETS, settings)
}

func (s *serial) check() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	bits, err := s.modem.get()
	if err != nil {
		return s.explain(err)
	}
	s.levels.Store(uint32(bits))
	if err := s.restore(levels(bits).read); err != nil {
		return err
	}
	return s.restoreSettings()
}

// restoreSettings also drives the lines again, since flow control moves RTS without the driver knowing.
func (s *serial) restoreSettings() error {
	settings, err := unix.IoctlGetTermios(s.fd, unix.TCGETS)
	if err != nil || settings.Cflag&keyingFlags == s.wantedFlags() {
		return s.explain(err)
	}
	if err := s.configure(); err != nil {
		return s.explain(err)
	}
	cause := fmt.Sprintf("serial %s: its crtscts or hupcl was changed and was restored; keep other programs from opening the port", s.node.device)
	var faults []Fault
	for _, o := range s.outputs {
		if err := s.write(o.pin, o.high); err != nil {
			return err
		}
		faults = append(faults, Fault{o.pin, Restored, o.high, cause})
	}
	s.tell(faults)
	return nil
}

func (s *serial) Claim(pin Pin, idleHigh bool) error {
	if err := s.guard.Claim(pin, idleHigh); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.idleHigh.isHigh(pin) == idleHigh {
		return nil
	}
	s.idleHigh ^= 1 << pin
	return s.explain(s.configure())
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
