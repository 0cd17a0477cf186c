package engine

import (
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/talker"
)

// observer turns what happens in one talk group into log lines, metrics, events and records. It runs under the group's
// lock, and waits for nothing.
type observer struct {
	id          bridge.GroupID
	log         *slog.Logger
	options     *Options
	node        *cluster.Node
	barred      func(in bridge.GroupID, talk bridge.CallReport)
	suggestions atomic.Uint64

	announced announcedCalls
	// refusals is made at the first. It keeps a radio that is keyed again and again from burying the calls in the records.
	refusals *rate.Limiter
	// isRefusalRecorded is about the latest.
	isRefusalRecorded bool
}

// A talk group has so many refused talks recorded at once, and then one in each interval.
const (
	refusalsAtOnce  = 20
	refusalInterval = 5 * time.Second
)

func (o *observer) event(kind api.EventKind, call bridge.CallReport) api.Event {
	t := talker.Of(call, o.id)
	return api.Event{Kind: kind, TalkGroup: t.TalkGroup, Talker: &t}
}

func (o *observer) CallStarted(call bridge.CallReport) {
	o.log.Info("call started", talker.LogFields(call)...)
	if o.announced.startOwn(call.Talk) {
		o.options.Events.Publish(o.event(api.CallStarted, call))
	}
}

func (o *observer) Record(format codec.Format) bridge.Tape {
	return o.options.Calls.NewTape(o.id, format)
}

func (o *observer) CallEnded(call bridge.CallReport) {
	if call.Reason == bridge.Refused && call.Origin == "" {
		o.barred(o.id, call)
	}
	o.options.Calls.AddCall(o.id, call)
	duration := time.Duration(call.Frames+call.Concealed) * codec.FrameDuration
	event := o.event(api.CallEnded, call)
	o.publishEnd(call, o.announced.missedOf(call.Talk))
	if event.Reason = call.Reason.String(); call.Reason == bridge.Steady {
		o.options.Audit.RecordLater(audit.Record{
			Action: audit.Revoke, By: "roipd", TalkGroups: []bridge.GroupID{event.TalkGroup}, Talker: event.Talker, Reason: event.Reason,
		})
	}
	fields := append(talker.LogFields(call), "reason", event.Reason, "duration", duration, "concealed", call.Concealed)
	if call.Reason == bridge.TimeLimit {
		o.log.Warn("call ended at the time limit; is a microphone stuck?", fields...)
		return
	}
	o.log.Info("call ended", fields...)
}

func (o *observer) Refused(talk bridge.CallReport, why bridge.Miss) {
	if why == bridge.Miss(bridge.DropBarred.String()) {
		o.barred(o.id, talk)
	}
	if o.refusals == nil {
		o.refusals = rate.NewLimiter(rate.Every(refusalInterval), refusalsAtOnce)
	}
	o.isRefusalRecorded = o.options.Calls.AddRefusal(o.id, talk, why, !o.refusals.Allow())
}

func (o *observer) Delivered(call bridge.CallReport, deliveries []bridge.Delivery) {
	if !call.IsRefused || o.isRefusalRecorded {
		o.options.Calls.AddDeliveries(o.id, call, deliveries, o.node)
	}
}

func (o *observer) Forwarded(arrived time.Time) {
	o.options.Timings.delay.Observe(time.Since(arrived).Seconds())
}

func (o *observer) LoopStopped(echo, original bridge.CallReport) {
	o.log.Warn("loop stopped: this member is sending the talk group's own audio back; look for a ring of bridges or a reflecting peer",
		append(talker.LogFields(echo), "echo_of", original.Member, "round_trip", echo.Started.Sub(original.Started).Round(time.Millisecond))...)
}

func (o *observer) Unheard(member string, cause error) {
	o.log.Warn("a member misses this call", "member", member, "error", cause)
}

func (o *observer) Emergency(call bridge.CallReport) {
	o.log.Warn("EMERGENCY", talker.LogFields(call)...)
	t, now := talker.Of(call, o.id), time.Now().UTC()
	e := api.Emergency{TalkGroup: t.TalkGroup, Member: t.Member, Source: t.Source, Alias: t.Alias, Rack: o.options.Rack, Raised: now, Last: now}
	if !o.options.Listener.Emergency(e) {
		o.log.Error("an emergency is not latched, since too many have come at once", talker.LogFields(call)...)
	}
}

func (o *observer) Steady(call bridge.CallReport) {
	o.log.Warn("a call is only a steady noise, a tone or a dead carrier; consider revoking it", talker.LogFields(call)...)
	o.suggestions.Add(1)
	o.options.Events.Publish(o.event(api.RevokeSuggested, call))
}
