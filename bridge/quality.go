package bridge

import "math"

// Quality is how well a frame came over the air, as far as its link can tell. The zero value says that nothing is
// known, which is not the same as a frame without errors.
type Quality struct {
	// BitErrors is how many of BitsChecked were wrong. With no BitsChecked, the errors are unknown. Only
	// their ratio counts, so they may be those of a whole burst.
	BitErrors, BitsChecked uint16
	// RSSI is the signal's strength in dBm, or zero if that is unknown.
	RSSI int16
	// IsUnproven means that the link reports no errors, but would report the same if nobody counted them. It is
	// believed in a talk that has errors too.
	IsUnproven bool
}

// A SignalMeter sums the qualities of one receiver's frames. The zero value has had none.
type SignalMeter struct {
	errors, checked int
	isProven        bool
	// strength is the sum of so many readings.
	strength, readings int
}

// Add takes one frame.
func (m *SignalMeter) Add(q Quality) {
	m.errors += int(q.BitErrors)
	m.checked += int(q.BitsChecked)
	m.isProven = m.isProven || q.BitsChecked > 0 && !q.IsUnproven
	if q.RSSI != 0 {
		m.strength += int(q.RSSI)
		m.readings++
	}
}

func (m *SignalMeter) merge(other *SignalMeter) {
	m.errors += other.errors
	m.checked += other.checked
	m.isProven = m.isProven || other.isProven
	m.strength += other.strength
	m.readings += other.readings
}

// Signal is the sum so far.
func (m *SignalMeter) Signal() (s Signal) {
	if m.isProven {
		s.BitErrors, s.BitsChecked = m.errors, m.checked
	}
	if m.readings > 0 {
		s.RSSI = int16(math.Round(float64(m.strength) / float64(m.readings)))
	}
	return s
}
