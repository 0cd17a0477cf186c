package link

import (
	"errors"
	"syscall"
)

func bindFreely(_, _ string, raw syscall.RawConn) error {
	var refusal error
	err := raw.Control(func(fd uintptr) { refusal = syscall.SetsockoptInt(int(fd), syscall.SOL_IP, syscall.IP_FREEBIND, 1) })
	return errors.Join(err, refusal)
}
