//go:build linux

package bench

import (
	"errors"
	"fmt"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// Cores is a set of processors. The zero value leaves the choice to the system.
type Cores struct{ set unix.CPUSet }

// SplitCores gives the server the first count of the cores that this process has, and keeps this process to the
// others, if there are any.
func SplitCores(count int) (server Cores, err error) {
	var rest Cores
	if err := unix.SchedGetaffinity(0, &rest.set); err != nil {
		return server, err
	}
	if count < 1 || count > rest.set.Count() {
		return server, fmt.Errorf("--cores must be from 1 to %d on this machine", rest.set.Count())
	}
	for core := 0; server.set.Count() < count; core++ {
		if rest.set.IsSet(core) {
			server.set.Set(core)
			rest.set.Clear(core)
		}
	}
	threads, err := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		if failure := rest.confine(id); !errors.Is(failure, unix.ESRCH) {
			err = errors.Join(err, failure)
		}
	}
	return server, err
}

// confine keeps a thread to the cores. Thread zero is the caller's.
func (c Cores) confine(thread int) error {
	if c.set.Count() == 0 {
		return nil
	}
	return unix.SchedSetaffinity(thread, &c.set)
}
