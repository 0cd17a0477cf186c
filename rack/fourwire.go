package rack

import (
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fourwire"
)

// newFourWire makes a port, which needs no env.Port. Its devices are the rack's, and changed may be nil.
func newFourWire(c *configs.Module, env lmr.Env, devices *fourwire.Devices, changed func()) lmr.Module {
	options := c.FourWireOptions()
	options.Devices, options.Changed = devices, changed
	return fourwire.New(env, options)
}

// steer does nothing to a module that is not a 4-wire port.
func steer(m lmr.Module, channel fourwire.Channel) {
	if port, ok := m.(*fourwire.Port); ok {
		port.Steer(channel)
	}
}

// keyUpTime is the least LateStart of a leg that may use the module.
func keyUpTime(c *configs.Module) time.Duration {
	if c.Type != configs.FourWire {
		return 0
	}
	options := c.FourWireOptions()
	return options.LateStart()
}

var (
	portLevel     = gauge("fourwire_level_dbfs", "RMS level over 200 ms, where 0 is a sine wave at full scale.", "module", "direction")
	portDrift     = gauge("fourwire_clock_drift_ppm", "How fast the sound device's clock runs against the system's.", "module", "direction")
	portPTT       = gauge("fourwire_ptt", "1 while the port transmits.", "module")
	portCOR       = gauge("fourwire_cor", "1 while the port detects a signal.", "module")
	portClipped   = counter("fourwire_clipped_samples_total", "Samples that came from the sound device at full scale.", "module")
	portBreaks    = counter("fourwire_device_breaks_total", "Times that the sound device was not served in time.", "module")
	portDigits    = counter("fourwire_dtmf_digits_total", "DTMF digits received.", "module")
	portTimeLimit = counter("fourwire_time_limits_total", "Transmissions that the port cut off at its own time limit.", "module")
	portUnderruns = counter("fourwire_underruns_total", "Times that the speech to transmit ran out in mid-call.", "module")
	portDropped   = counter("fourwire_frames_dropped_total", "Frames that reached the port and were not transmitted.", "module")
)

// fourWire emits nothing for a module that is not a 4-wire port.
func (out emitter) fourWire(name string, m lmr.Module) {
	port, ok := m.(*fourwire.Port)
	if !ok {
		return
	}
	r := port.Readings()
	out.emit(portLevel, float64(r.ReceiveLevel), name, "receive")
	out.emit(portLevel, float64(r.TransmitLevel), name, "transmit")
	out.emit(portDrift, float64(r.InputDrift), name, "receive")
	out.emit(portDrift, float64(r.OutputDrift), name, "transmit")
	out.emit(portPTT, oneIf(r.PTT), name)
	out.emit(portCOR, oneIf(r.COR), name)
	out.emit(portClipped, float64(r.Clipped), name)
	out.emit(portBreaks, float64(r.Breaks), name)
	out.emit(portDigits, float64(r.Digits), name)
	out.emit(portTimeLimit, float64(r.TimeLimits), name)
	out.emit(portUnderruns, float64(r.Underruns), name)
	out.emit(portDropped, float64(r.Dropped), name)
}
