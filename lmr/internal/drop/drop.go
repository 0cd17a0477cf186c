// Package drop names the causes for which a link drops a datagram.
package drop

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge/link"
)

// A Cause says why a datagram is dropped. Causes are shared values, so that junk costs no allocation.
type Cause struct {
	Reason link.Reason
	Detail string
}

// New returns a cause. The detail goes into the log.
func New(reason link.Reason, detail string) *Cause { return &Cause{Reason: reason, Detail: detail} }

// Count tells the monitor of a datagram from peer. A nil cause counts nothing.
func (c *Cause) Count(monitor *link.Monitor, peer netip.AddrPort, now time.Time) {
	if c != nil {
		monitor.Drop(c.Reason, peer, c.Detail, now)
	}
}
