package rack

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fourwire"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/supervise"
)

// fourWirePorts is what the 4-wire ports of a rack or a unit have in common. The zero value is ready for use.
type fourWirePorts struct {
	devices fourwire.Devices
	// open is from a module's name to its *fourwire.Port, for a status that must not wait for a reload.
	open sync.Map
}

// start makes a port, which needs no env.Port. changed and faulted may be nil.
func (f *fourWirePorts) start(c *configs.Module, env lmr.Env, changed, faulted func()) supervise.Instance {
	options := c.FourWireOptions()
	options.Devices, options.Changed, options.Faulted = &f.devices, changed, faulted
	port := fourwire.New(env, options)
	f.open.Store(c.Name, port)
	return supervise.Instance{Module: port, Release: func() { f.open.CompareAndDelete(c.Name, port) }}
}

func (f *fourWirePorts) alarms() (all []api.Alarm) {
	for name, port := range f.open.Range {
		if cause := port.(*fourwire.Port).Readings().PTTFault; cause != "" {
			all = append(all, api.Alarm{Kind: api.PTTFault, Text: fmt.Sprintf("module %s has a PTT fault: %s", name, cause)})
		}
	}
	slices.SortFunc(all, func(a, b api.Alarm) int { return strings.Compare(a.Text, b.Text) })
	return all
}

// checkNoLeadOn fails if a 4-wire port of the rack is wired to the serial port, under any name.
func checkNoLeadOn(path string, rack *configs.Rack) error {
	var wiring fourwire.Wiring
	for i := range rack.Modules {
		if m := &rack.Modules[i]; m.Type == configs.FourWire {
			options := m.FourWireOptions()
			wiring.Add(string(m.Name), &options) // a port reports its own problems
		}
	}
	if user := wiring.SerialUser(path); user != "" {
		return fmt.Errorf("module %s has a lead on it, and its radio would be keyed", user)
	}
	return nil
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
	portPTT       = gauge("fourwire_ptt", "1 while the port transmits, or its PTT lead is stuck keyed.", "module")
	portCOR       = gauge("fourwire_cor", "1 while the port detects a signal.", "module")
	portClipped   = counter("fourwire_clipped_samples_total", "Samples that came from the sound device at full scale.", "module")
	portBreaks    = counter("fourwire_device_breaks_total", "Times that the sound device was not served in time.", "module")
	portDigits    = counter("fourwire_dtmf_digits_total", "DTMF digits received.", "module")
	portTimeLimit = counter("fourwire_time_limits_total", "Transmissions that the port cut off at its own time limit.", "module")
	portPTTFaults = counter("fourwire_ptt_faults_total", "Times that an output did not stay as it was driven, or PTT could not be released.", "module")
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
	out.emit(portPTTFaults, float64(r.PTTFaults), name)
	out.emit(portUnderruns, float64(r.Underruns), name)
	out.emit(portDropped, float64(r.Dropped), name)
}
