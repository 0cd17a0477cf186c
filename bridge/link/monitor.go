// Package link holds what every network link needs, on the radio side and the IP side alike: a UDP port, the
// far end's address, who may send, a timer, and an account of dropped packets.
package link

import (
	"log/slog"
	"net/netip"
	"sync/atomic"
	"time"
)

// Reason says why a packet was dropped.
type Reason uint8

// The reasons for which packets are dropped.
const (
	Short           Reason = iota // shorter than its type requires
	Long                          // longer than its type allows
	Malformed                     // the right size, but it makes no sense
	Unauthenticated               // no login, a wrong password or a bad signature
	NotAllowed                    // from a host or radio that may not send
	Unmapped                      // for a talk group or radio that has no route
	Unsupported                   // well formed, but not voice that we carry: data, another codec
	Stale                         // a repeat, or part of a call that is over
	Busy                          // the slot or channel is taken
	Limit                         // past a stated limit of count or rate
	Looped                        // our own packet, come back
	SendFailed                    // the system would not send it
	reasonCount
)

func (r Reason) String() string {
	return [reasonCount]string{
		"short", "long", "malformed", "unauthenticated", "not_allowed", "unmapped", "unsupported", "stale",
		"busy", "limit", "looped", "send_failed",
	}[r]
}

// logInterval is the least time between two log lines for one reason on one link.
const logInterval = 10 * time.Second

// A Monitor counts a link's dropped packets, and logs them without flooding. It is safe for concurrent use.
type Monitor struct {
	// Log is for the link's rare events, such as logins. In a rack it never blocks.
	Log     *slog.Logger
	reasons [reasonCount]struct {
		count     atomic.Uint64
		quietTill atomic.Int64
	}
	repairs [repairResults]atomic.Uint64
	holes   atomic.Uint64
}

// NewMonitor returns a monitor that writes to log.
func NewMonitor(log *slog.Logger) *Monitor { return &Monitor{Log: log} }

// Drop counts a packet from or to peer, and now and then logs it. It allocates only when it logs, so detail
// should be a constant.
func (m *Monitor) Drop(reason Reason, peer netip.AddrPort, detail string, now time.Time) {
	if m.Count(reason, now) {
		m.Report(reason, peer, detail)
	}
}

// Count is the first half of Drop, for callers whose detail costs something to build. It reports whether
// Report is due.
func (m *Monitor) Count(reason Reason, now time.Time) bool {
	r := &m.reasons[reason]
	r.count.Add(1)
	till := r.quietTill.Load()
	clockStepped := till-now.UnixNano() > 2*int64(logInterval)
	return (now.UnixNano() >= till || clockStepped) && r.quietTill.CompareAndSwap(till, now.Add(logInterval).UnixNano())
}

// Report is the second half of Drop.
func (m *Monitor) Report(reason Reason, peer netip.AddrPort, detail string) {
	m.Log.Warn("packet dropped", "reason", reason.String(), "detail", detail, "peer", peer.String(),
		"total", m.Dropped(reason))
}

// Dropped is the number of packets dropped for the reason.
func (m *Monitor) Dropped(reason Reason) uint64 { return m.reasons[reason].count.Load() }

// Drops yields the count for every reason.
func (m *Monitor) Drops(yield func(Reason, uint64) bool) {
	for reason := range reasonCount {
		if !yield(reason, m.Dropped(reason)) {
			return
		}
	}
}
