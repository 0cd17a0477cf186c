package modules

import (
	"log/slog"
	"slices"
	"sync/atomic"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr/dv3000"
	"github.com/roipd/roipd/rack/internal/metric"
)

var (
	vocoderChannels  = metric.Gauge("vocoder_channels", "Channels of a hardware vocoder; 0 while it is down.", "device")
	vocoderBusy      = metric.Gauge("vocoder_channels_busy", "Channels whose encoder or decoder is in a call.", "device", "direction")
	vocoderStalls    = metric.Counter("vocoder_stalls_total", "Times that a hardware vocoder stopped answering.", "device")
	vocoderFallbacks = metric.Counter("vocoder_fallbacks_total", "Calls that used software because no channel was to be had.")
)

// Vocoders is the codec.Engine of every talk group. A reload can put hardware vocoders behind it, or take them away.
type Vocoders struct {
	transcode.Software
	devices []dv3000.Device
	pool    atomic.Pointer[dv3000.Pool]
	rack    atomic.Pointer[configs.Rack]
}

func (c *Vocoders) Convert(from, to codec.Format, gain codec.Gain, ready func()) (codec.Converter, error) {
	if pool := c.pool.Load(); pool != nil {
		return pool.Convert(from, to, gain, ready)
	}
	return c.Software.Convert(from, to, gain, ready)
}

// Configure opens the chips that the rack names, and closes others.
func (c *Vocoders) Configure(rack *configs.Rack, log *slog.Logger) {
	var devices []dv3000.Device
	for _, device := range rack.Vocoders.Devices {
		if device.Server.IsSet() {
			devices = append(devices, dv3000.Device{Server: device.Server.From(rack)})
		} else {
			devices = append(devices, dv3000.Device{Serial: device.Serial, Baud: device.Baud})
		}
	}
	old, isChanged := c.pool.Load(), !slices.Equal(devices, c.devices)
	if isChanged && old != nil {
		old.Close() // it stays in place meanwhile, so that no call slips into software unasked
	}
	c.rack.Store(rack) // only now, so that the old pool is never held to the new rack's leads
	if isChanged {
		if c.devices = devices; len(devices) == 0 {
			c.pool.Store(nil)
		} else {
			c.pool.Store(dv3000.OpenIf(c.mayOpen, devices, c.Software, log))
		}
	}
	if pool := c.pool.Load(); pool != nil {
		pool.SetFallback(rack.Vocoders.SoftwareFallback)
	}
}

func (c *Vocoders) mayOpen(path string) error { return checkNoLeadOn(path, c.rack.Load()) }

func (c *Vocoders) Collect(out *metric.Scrape) {
	pool := c.pool.Load()
	if pool == nil {
		return
	}
	status := pool.Status()
	out.Emit(vocoderFallbacks, float64(status.Fallbacks))
	for _, device := range status.Devices {
		out.Emit(vocoderChannels, float64(device.Channels), device.Name)
		out.Emit(vocoderBusy, float64(device.Encoding), device.Name, "encode")
		out.Emit(vocoderBusy, float64(device.Decoding), device.Name, "decode")
		out.Emit(vocoderStalls, float64(device.Stalls), device.Name)
	}
}
