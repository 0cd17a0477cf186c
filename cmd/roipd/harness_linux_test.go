package main

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"
	"testing"
)

// A network is a thread in a network namespace, where the sockets and processes that it makes then belong. The
// nil network is the host's.
type network struct {
	jobs chan func()
	// path names the namespace to "ip link set DEVICE netns".
	path string
}

func newThread() *network {
	n := &network{jobs: make(chan func())}
	go func() {
		runtime.LockOSThread() // for good, so that the thread ends with the goroutine
		for job := range n.jobs {
			job()
		}
	}()
	return n
}

var hostNetwork = sync.OnceValue(newThread)

// newNamespace returns a network that has only loopback. It needs root and iproute2.
func newNamespace(tb testing.TB) *network {
	tb.Helper()
	n := newThread()
	tb.Cleanup(func() { close(n.jobs) })
	var err error
	n.do(func() {
		err = syscall.Unshare(syscall.CLONE_NEWNET)
		n.path = fmt.Sprintf("/proc/%d/task/%d/ns/net", os.Getpid(), syscall.Gettid())
	})
	check(tb, err)
	launch{program: "ip", network: n}.start(tb, "link", "set", "lo", "up").succeed()
	return n
}

func (n *network) do(job func()) {
	if n == nil {
		n = hostNetwork()
	}
	done := make(chan struct{})
	n.jobs <- func() { job(); close(done) }
	<-done
}

// start ties the process to the thread, so that it ends even if the tests are killed.
func (n *network) start(command *exec.Cmd) (err error) {
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	n.do(func() { err = command.Start() })
	return err
}
