package engine

import (
	"fmt"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/cluster"
)

// host is the engine as its node sees it.
type host struct{ *Engine }

func (h host) FailedOver(f cluster.Failover) {
	h.failovers.Add(1)
	h.options.Timings.failover.WithLabelValues(string(f.Kind)).Observe(f.Took.Seconds())
	reason := fmt.Sprintf("%s %s took over from %s", f.Kind, f.To, f.From)
	if f.Cause != "" {
		reason += ", because " + f.Cause
	}
	h.options.Events.Publish(api.Event{
		Kind: api.FailedOver, TalkGroup: f.TalkGroup, Subject: f.From, Seconds: f.Took.Seconds(), Reason: reason,
	})
}

func (h host) Decided() { h.options.Listener.AlarmsChanged() }

func (h host) Told(in bridge.GroupID, call bridge.CallReport, news cluster.CallNews) {
	if g := h.running.Load().groups[in]; g != nil {
		g.observer.told(call, news)
	}
}

func (h host) Reached() { h.options.Listener.RackReached() }

func (h host) Gone(racks []string) { h.options.Listener.RacksGone(racks) }

func (h host) Letter(rack string, message []byte, now time.Time) {
	h.options.Listener.Forwarded(rack, message, now)
}

func (h host) Lend(module string, logins [][]byte) { h.logins.Lend(module, logins) }

func (h host) Drained(modules []string) { h.drained.set(modules) }
