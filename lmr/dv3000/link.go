package dv3000

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"net"
	"strings"

	"go.bug.st/serial"
)

const (
	defaultBaud       = 460800
	defaultServerPort = "2460"
)

// Device says where a vocoder chip is. Set Serial or Server. The chip tells how many channels it has.
type Device struct {
	Serial string // the path of a serial port
	Baud   int    // its speed; 0 means 460800
	Server string // an AMBEserver, as host or host:port; the port defaults to 2460
}

// String names the device in logs and metrics.
func (d Device) String() string { return cmp.Or(d.Serial, d.Server) }

// A link carries packets to and from a chip. Close makes a waiting read fail.
type link interface {
	io.WriteCloser
	// read returns what should be one packet, valid until the next read.
	read() ([]byte, error)
	// resync brings a chip that is waiting for the rest of a packet back to the start of one.
	resync() error
}

func (d Device) dial(ctx context.Context) (link, error) {
	if (d.Serial == "") == (d.Server == "") {
		return nil, errors.New("a device needs either a serial port or a server")
	}
	if d.Serial != "" {
		port, err := serial.Open(d.Serial, &serial.Mode{BaudRate: cmp.Or(d.Baud, defaultBaud)})
		if err != nil {
			return nil, err
		}
		return newStreamLink(serialPort{port}), nil
	}
	address := d.Server
	if _, _, err := net.SplitHostPort(address); err != nil {
		address = net.JoinHostPort(strings.Trim(address, "[]"), defaultServerPort)
	}
	conn, err := new(net.Dialer).DialContext(ctx, "udp", address)
	if err != nil {
		return nil, err
	}
	return &datagramLink{Conn: conn}, nil
}

var errRefused = errors.New("the port was not opened")

// cure tells the operator what to do about a failure.
func (d Device) cure(err error) string {
	var port *serial.PortError
	switch {
	case d.Serial == "":
		return "check the address, that AMBEserver is running there, and that no other client uses it"
	case errors.Is(err, errRefused):
		return "name the vocoder's own port"
	case errors.Is(err, fs.ErrNotExist):
		return "plug the device in, or correct the path; names under /dev/serial/by-id/ do not change"
	case errors.Is(err, errDescriptor):
		return "restart roipd, or reach the device through AMBEserver"
	case errors.As(err, &port) && port.Code() == serial.PermissionDenied:
		return "add roipd's user to the group that owns the port, usually dialout"
	case errors.As(err, &port) && port.Code() == serial.PortBusy:
		return "stop the other program that has the port open"
	}
	return "check the cable and the speed: 460800 for most dongles, 230400 for early boards, 921600 for an AMBE-3003"
}

type serialPort struct{ serial.Port }

var errDescriptor = errors.New("the serial port's file descriptor is too high to wait on")

// Read survives the library's panic at a descriptor above 1023, which a busy rack can get when it reopens a port.
func (p serialPort) Read(buffer []byte) (n int, err error) {
	defer func() {
		if recover() != nil {
			err = errDescriptor
		}
	}()
	return p.Port.Read(buffer)
}

// Close drops unsent bytes first, since the system would wait for a stuck device to take them.
func (p serialPort) Close() error { return errors.Join(p.ResetOutputBuffer(), p.Port.Close()) }

type streamLink struct {
	io.WriteCloser
	reader *bufio.Reader
}

func newStreamLink(stream io.ReadWriteCloser) link {
	return &streamLink{WriteCloser: stream, reader: bufio.NewReader(stream)}
}

func (l *streamLink) read() ([]byte, error) { return readPacket(l.reader) }

func (l *streamLink) resync() error {
	const longerThanAnyPacket = 350
	_, err := l.Write(make([]byte, longerThanAnyPacket))
	return err
}

// datagramLink is a connected socket, so the system lets only the server's packets in.
type datagramLink struct {
	net.Conn
	buffer [maxPacketSize + 1]byte // one more, so that a longer datagram is seen to be too long
}

func (l *datagramLink) read() ([]byte, error) {
	n, err := l.Read(l.buffer[:])
	return l.buffer[:n], err
}

func (l *datagramLink) resync() error { return nil }
