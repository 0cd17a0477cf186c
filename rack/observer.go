package rack

import (
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

// observer turns what happens in one talk group into log lines and metrics.
type observer struct {
	log   *slog.Logger
	delay prometheus.Observer
}

func (o observer) CallStarted(call bridge.CallReport) { o.log.Info("call started", talker(call)...) }

func (o observer) CallEnded(call bridge.CallReport) {
	fields := append(talker(call), "reason", call.Reason.String(),
		"duration", time.Duration(call.Frames+call.Concealed)*codec.FrameDuration, "concealed", call.Concealed)
	if call.Reason == bridge.TimeLimit {
		o.log.Warn("call ended at the time limit; is a microphone stuck?", fields...)
		return
	}
	o.log.Info("call ended", fields...)
}

func talker(call bridge.CallReport) []any {
	fields := []any{"member", call.Member}
	if call.Source != 0 {
		fields = append(fields, "source", call.Source)
	}
	if call.Alias != "" {
		fields = append(fields, "alias", call.Alias)
	}
	if call.Emergency {
		fields = append(fields, "emergency", true)
	}
	if call.Encrypted {
		fields = append(fields, "encrypted", true)
	}
	return fields
}

func (o observer) Forwarded(arrived time.Time) { o.delay.Observe(time.Since(arrived).Seconds()) }

func (o observer) LoopStopped(echo, original bridge.CallReport) {
	o.log.Warn("loop stopped: this member is sending the talk group's own audio back; look for a ring of bridges or a reflecting peer",
		append(talker(echo), "echo_of", original.Member, "round_trip", echo.Started.Sub(original.Started).Round(time.Millisecond))...)
}

func (o observer) Unheard(member string, cause error) {
	o.log.Warn("a member misses this call", "member", member, "error", cause)
}

func (o observer) Emergency(call bridge.CallReport) { o.log.Warn("EMERGENCY", talker(call)...) }

func (o observer) Steady(call bridge.CallReport) {
	o.log.Warn("a call is only a steady noise, a tone or a dead carrier; consider revoking it", talker(call)...)
}
