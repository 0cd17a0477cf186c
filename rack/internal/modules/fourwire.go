package modules

import (
	"fmt"
	"slices"
	"strings"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fourwire"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/supervise"
)

// Readings are those of a 4-wire port. It returns false for any other module, and for one that is down.
func (m *Module) Readings() (fourwire.Readings, bool) {
	if port, ok := m.Protocol().(*fourwire.Port); ok {
		return port.Readings(), true
	}
	return fourwire.Readings{}, false
}

// Alarms lists the PTT faults.
func (s *Set) Alarms() (all []api.Alarm) {
	for name, m := range s.All() {
		if readings, _ := m.Readings(); readings.PTTFault != "" {
			all = append(all, api.Alarm{Kind: api.PTTFault, Text: fmt.Sprintf("module %s has a PTT fault: %s", name, readings.PTTFault)})
		}
	}
	slices.SortFunc(all, func(a, b api.Alarm) int { return strings.Compare(a.Text, b.Text) })
	return all
}

// checkNoLeadOn fails if a 4-wire port of the rack is wired to the serial port, under any name.
func checkNoLeadOn(path string, rack *configs.Rack) error {
	var wiring fourwire.Wiring
	for i := range rack.Modules {
		m := &rack.Modules[i]
		if port, ok := m.Settings().(*fourwire.Settings); ok {
			options := port.Options()
			wiring.Add(string(m.Name), &options) // a port reports its own problems
		}
	}
	if user := wiring.SerialUser(path); user != "" {
		return fmt.Errorf("module %s has a lead on it, and its radio would be keyed", user)
	}
	return nil
}

// TieLeg puts the module on standby for a leg. A 4-wire port is steered to the channel whenever it is attached.
func (m *Module) TieLeg(leg lmr.Leg, channel fourwire.Channel, isShared bool) *supervise.Tie {
	return m.Tie(supervise.TieOptions{Leg: leg, Shared: isShared, Prepare: func(protocol lmr.Module) {
		if port, ok := protocol.(*fourwire.Port); ok {
			port.Steer(channel)
		}
	}})
}

var (
	portLevel     = metric.Gauge("fourwire_level_dbfs", "RMS level over 200 ms, where 0 is a sine wave at full scale.", "module", "direction")
	portDrift     = metric.Gauge("fourwire_clock_drift_ppm", "How fast the sound device's clock runs against the system's.", "module", "direction")
	portPTT       = metric.Gauge("fourwire_ptt", "1 while the port transmits, or its PTT lead is stuck keyed.", "module")
	portCOR       = metric.Gauge("fourwire_cor", "1 while the port detects a signal.", "module")
	portClipped   = metric.Counter("fourwire_clipped_samples_total", "Samples that came from the sound device at full scale.", "module")
	portBreaks    = metric.Counter("fourwire_device_breaks_total", "Times that the sound device was not served in time.", "module")
	portDigits    = metric.Counter("fourwire_dtmf_digits_total", "DTMF digits received.", "module")
	portTimeLimit = metric.Counter("fourwire_time_limits_total", "Transmissions that the port cut off at its own time limit.", "module")
	portPTTFaults = metric.Counter("fourwire_ptt_faults_total", "Times that an output did not stay as it was driven, or PTT could not be released.", "module")
	portUnderruns = metric.Counter("fourwire_underruns_total", "Times that the speech to transmit ran out in mid-call.", "module")
	portDropped   = metric.Counter("fourwire_frames_dropped_total", "Frames that reached the port and were not transmitted.", "module")
)

func (m *Module) collectFourWire(out *metric.Scrape) {
	r, ok := m.Readings()
	if !ok {
		return
	}
	name := string(m.Plan.Name)
	out.Emit(portLevel, float64(r.ReceiveLevel), name, "receive")
	out.Emit(portLevel, float64(r.TransmitLevel), name, "transmit")
	out.Emit(portDrift, float64(r.InputDrift), name, "receive")
	out.Emit(portDrift, float64(r.OutputDrift), name, "transmit")
	out.Emit(portPTT, metric.OneIf(r.PTT), name)
	out.Emit(portCOR, metric.OneIf(r.COR), name)
	out.Emit(portClipped, float64(r.Clipped), name)
	out.Emit(portBreaks, float64(r.Breaks), name)
	out.Emit(portDigits, float64(r.Digits), name)
	out.Emit(portTimeLimit, float64(r.TimeLimits), name)
	out.Emit(portPTTFaults, float64(r.PTTFaults), name)
	out.Emit(portUnderruns, float64(r.Underruns), name)
	out.Emit(portDropped, float64(r.Dropped), name)
}
