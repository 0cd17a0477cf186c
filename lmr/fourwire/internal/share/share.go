// Package share lets several ports use one open device.
package share

import (
	"context"
	"sync"
)

// A Pool holds the devices that are open. The zero Pool is ready for use.
type Pool[Device interface{ Close() }] struct {
	mu      sync.Mutex
	entries map[string]*entry[Device] // one for every name that was ever asked for, so bounded by the config
}

type entry[Device any] struct {
	mu     sync.Mutex // held while opening and closing, which may be slow
	users  int
	device Device
	alive  context.Context
}

// Acquire returns the named device, which it opens for the first user and closes when the last has called
// release. The device calls fail when it is lost, and every user's lost then runs in a goroutine of its own.
func (p *Pool[Device]) Acquire(
	name string, open func(fail func(error)) (Device, error), lost func(error),
) (device Device, release func(), err error) {
	e := p.entry(name)
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.users == 0 {
		alive, fail := context.WithCancelCause(context.Background())
		if e.device, err = open(fail); err != nil {
			fail(err)
			return device, nil, err
		}
		e.alive = alive
	}
	alive := e.alive
	if e.users > 0 && alive.Err() != nil {
		return device, nil, context.Cause(alive)
	}
	e.users++
	stop := context.AfterFunc(alive, func() { lost(context.Cause(alive)) })
	return e.device, sync.OnceFunc(func() {
		stop()
		e.mu.Lock()
		defer e.mu.Unlock()
		if e.users--; e.users == 0 {
			e.device.Close()
		}
	}), nil
}

func (p *Pool[Device]) entry(name string) *entry[Device] {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.entries == nil {
		p.entries = map[string]*entry[Device]{}
	}
	if p.entries[name] == nil {
		p.entries[name] = &entry[Device]{}
	}
	return p.entries[name]
}
