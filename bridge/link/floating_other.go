//go:build !linux

package link

import "syscall"

func bindFreely(string, string, syscall.RawConn) error { return nil }
