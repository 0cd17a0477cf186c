//go:build unix

package overload

import (
	"syscall"
	"time"
)

func processTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // zero sets no limit
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
