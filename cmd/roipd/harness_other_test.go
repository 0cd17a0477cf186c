//go:build !linux

package main

import "os/exec"

// A network can only be the host's here.
type network struct{}

func (*network) do(job func())                 { job() }
func (*network) start(command *exec.Cmd) error { return command.Start() }
