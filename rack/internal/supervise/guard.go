package supervise

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge/link"
)

// Guard supervises the handler of a port: a panic or a stall in it is the module's.
func (l *Life) Guard(handle link.Handler) link.Handler {
	return func(datagram []byte, from netip.AddrPort, now time.Time) {
		if l.failed() {
			return
		}
		defer l.watch.enter(now).leave()
		defer l.guard()
		handle(datagram, from, now)
		l.Changed()
	}
}

// Run calls a job that may take any time, such as serving a connection. A panic in it is the module's.
func (l *Life) Run(job func()) {
	if l.failed() {
		return
	}
	defer l.guard()
	job()
	l.Changed()
}

// Fail has the module started again, unless this life has ended already.
func (l *Life) Fail(reason string) { l.fail(reason) }
