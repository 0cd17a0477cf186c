//go:build linux

package bench

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	startLimit = 2 * time.Minute
	stopLimit  = 30 * time.Second
	keptLines  = 5
)

// A Process is what is measured: all threads of a process, or one thread of this one.
type Process struct {
	ID       int
	isThread bool
}

// cpu is user and system time together.
func (p Process) cpu() (time.Duration, error) {
	const scheduledTime, ofThread = 2, 4
	clock := int32(^p.ID<<3 | scheduledTime)
	if p.isThread {
		clock |= ofThread
	}
	var used unix.Timespec
	if err := unix.ClockGettime(clock, &used); err != nil {
		return 0, fmt.Errorf("there is no process %d", p.ID)
	}
	return time.Duration(used.Nano()), nil
}

// memory is what is resident now, how much of that is files, and what was resident at most, in megabytes.
func (p Process) memory() (now, files, peak float64) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.ID))
	if err != nil || p.isThread {
		return 0, 0, 0
	}
	field := func(name string) float64 {
		_, rest, _ := strings.Cut(string(status), name)
		rest, _, _ = strings.Cut(rest, "kB")
		kibibytes, _ := strconv.ParseFloat(strings.TrimSpace(rest), 64) // zero if it is missing
		return kibibytes * 1024 / 1e6
	}
	return field("VmRSS:"), field("RssFile:"), field("VmHWM:")
}

// A child is a server's program, running.
type child struct {
	Process
	command *exec.Cmd
	exited  chan struct{}
	err     error // once it has exited

	mu      sync.Mutex
	last    []string // lines of its output
	awaited string
	seen    chan struct{}
}

// startChild runs a program. seen gets a value whenever a line of its output holds the awaited text.
func startChild(cores Cores, awaited, program string, args ...string) (*child, error) {
	c := &child{command: exec.Command(program, args...), exited: make(chan struct{}), awaited: awaited, seen: make(chan struct{}, 1)}
	// In a group of its own it gets no Ctrl-C but ours, and it does not outlive us.
	c.command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	output, err := c.command.StdoutPipe()
	if err != nil {
		return nil, err
	}
	c.command.Stderr = c.command.Stdout
	started := make(chan error)
	go func() {
		runtime.LockOSThread() // the child inherits this thread's cores, and dies with it
		err := cores.confine(0)
		if err == nil {
			err = c.command.Start()
		}
		if started <- err; err == nil {
			c.read(output)
			c.err = c.command.Wait()
			close(c.exited)
		}
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	c.ID = c.command.Process.Pid
	return c, nil
}

func (c *child) read(output io.Reader) {
	for lines := bufio.NewScanner(output); lines.Scan(); {
		c.mu.Lock()
		c.last = append(c.last[max(len(c.last)-keptLines+1, 0):], lines.Text())
		if c.awaited != "" && strings.Contains(lines.Text(), c.awaited) {
			c.awaited = ""
			c.seen <- struct{}{}
		}
		c.mu.Unlock()
	}
	_, _ = io.Copy(io.Discard, output) // after a line that was too long
}

// expect replaces the awaited text, once that has been seen.
func (c *child) expect(text string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.awaited = text
}

// await waits for the awaited text, or until isReady, which may be nil, says so.
func (c *child) await(ctx context.Context, isReady func() bool) error {
	limit, poll := time.After(startLimit), time.Tick(20*time.Millisecond)
	for {
		select {
		case <-c.seen:
			return nil
		case <-poll:
			if isReady != nil && isReady() {
				return nil
			}
		case <-c.exited:
			return c.failure("has exited")
		case <-limit:
			return c.failure("is not getting ready")
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *child) failure(what string) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return fmt.Errorf("%s %s; its last words were:\n%s", filepath.Base(c.command.Path), what, strings.Join(c.last, "\n"))
}

func (c *child) stop() error {
	select {
	case <-c.exited:
		return errors.Join(c.failure("exited during the run"), c.err)
	default:
	}
	_ = c.command.Process.Signal(syscall.SIGTERM) // it may just have exited
	select {
	case <-c.exited:
		return nil
	case <-time.After(stopLimit):
		_ = c.command.Process.Kill() // likewise
		<-c.exited
		return c.failure("did not stop when asked")
	}
}

// abandon stops a child that could not be made ready.
func (c *child) abandon(cause error) (*Site, error) {
	_ = c.stop() // the cause says more
	return nil, cause
}
