//go:build linux

package bench

import (
	"context"
	"errors"
	"net"
	"os"
	"os/exec"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"
)

// isolatedMark is in the environment of a process that Isolated has started.
const isolatedMark = "ROIPD_BENCH_ISOLATED"

// Isolated returns this program with its arguments, to be run again in a network namespace of its own, where every
// port is free and nothing can leave. It returns nil in that second run, once it has brought loopback up.
func Isolated(ctx context.Context) (*exec.Cmd, error) {
	if os.Getenv(isolatedMark) != "" {
		return nil, raiseLoopback()
	}
	program, err := os.Executable()
	again := exec.CommandContext(ctx, program, os.Args[1:]...)
	again.Env = append(os.Environ(), isolatedMark+"=1")
	again.Cancel = func() error { return again.Process.Signal(syscall.SIGTERM) }
	again.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET, Setpgid: true, Pdeathsig: syscall.SIGTERM}
	if attributes := again.SysProcAttr; os.Geteuid() != 0 {
		attributes.Cloneflags |= unix.CLONE_NEWUSER
		attributes.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		attributes.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	return again, err
}

func raiseLoopback() error {
	if devices, err := net.Interfaces(); err != nil || len(devices) > 0 && devices[0].Flags&net.FlagUp != 0 {
		return err
	}
	request, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	s, err := openSocket(anywhere)
	if err != nil {
		return err
	}
	defer s.close()
	request.SetUint16(unix.IFF_UP | unix.IFF_LOOPBACK)
	return unix.IoctlIfreq(s.fd, unix.SIOCSIFFLAGS, request)
}

// wantIsolation is for other people's servers, which may open ports on every address.
func wantIsolation() error {
	devices, err := net.Interfaces()
	if slices.ContainsFunc(devices, func(d net.Interface) bool { return d.Flags&(net.FlagUp|net.FlagLoopback) == net.FlagUp }) {
		return errors.New("it is run only in a network namespace with nothing but loopback, and none could be made; try as root")
	}
	return err
}
