package main

import (
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/sockets"
)

// A system is what racks and units need of their process. Tests that run several in one process put a stand-in
// into each command's context, under systemKey.
type system interface {
	stdin() io.Reader
	hangups() (signals <-chan os.Signal, stop func())
	ignoreBrokenPipes()
	freeMemory()
}

type systemKey struct{}

func systemOf(c *cli.Context) system {
	if standIn, ok := c.Context.Value(systemKey{}).(system); ok {
		return standIn
	}
	return ownProcess{}
}

func networkOf(c *cli.Context) link.Network { return link.Network{Host: sockets.HostOf(c.Context)} }

type ownProcess struct{}

func (ownProcess) stdin() io.Reader   { return os.Stdin }
func (ownProcess) ignoreBrokenPipes() { signal.Ignore(syscall.SIGPIPE) }
func (ownProcess) freeMemory()        { go debug.FreeOSMemory() }

func (ownProcess) hangups() (<-chan os.Signal, func()) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGHUP)
	return signals, func() { signal.Stop(signals) }
}
