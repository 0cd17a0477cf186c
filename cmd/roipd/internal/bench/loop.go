//go:build linux

package bench

import (
	"context"
	"encoding/binary"
	"errors"
	"net/netip"
	"runtime"
	"slices"

	"golang.org/x/sys/unix"
)

// Loop is the least that forwarding RTP can cost: one thread that waits for a packet, and passes it on untouched
// with one sendmmsg. Only that thread is measured.
type Loop struct{}

func (Loop) String() string { return "sendmmsg" }

func (Loop) Start(_ context.Context, setup *Setup) (*Site, error) {
	if err := setup.wantPlainRTP(); err != nil {
		return nil, err
	}
	port, spare, err := setup.Ports.open()
	if err != nil {
		return nil, err
	}
	spare.close()
	mailings := map[uint32]*mailing{}
	for call, ears := range setup.Ears {
		mailings[ssrcOf(call)] = newMailing(ears)
	}
	thread, done := make(chan int), make(chan error)
	go func() {
		runtime.LockOSThread() // for good, since its cores change
		err := setup.Cores.confine(0)
		thread <- unix.Gettid()
		forward(port, mailings)
		done <- err
	}()
	return &Site{
		Talk: slices.Repeat([]netip.AddrPort{port.addr}, setup.Calls), Process: Process{ID: <-thread, isThread: true},
		Stop: func() error {
			defer port.close()
			_ = unix.Shutdown(port.fd, unix.SHUT_RD) // it fails for UDP, but ends the read
			return <-done
		},
	}, nil
}

func forward(port *socket, mailings map[uint32]*mailing) {
	const ssrcAt = 8
	packet := make([]byte, maxDatagram)
	for {
		size, err := unix.Read(port.fd, packet)
		if size <= 0 && !errors.Is(err, unix.EINTR) {
			return
		}
		if m := mailings[binary.BigEndian.Uint32(packet[ssrcAt:])]; m != nil && size >= rtpHeaderSize {
			m.send(port, packet[:size])
		}
	}
}
