package configs

import (
	"errors"
	"fmt"

	"github.com/roipd/roipd/lmr/fourwire"
)

// CheckWiring returns what is wrong with the 4-wire leads of the racks that are here, given the devices that this
// machine has now. Load leaves this out, so that a file means the same on every rack and at every moment.
func (s *Site) CheckWiring(isHere func(*Rack) bool) Problems {
	// Only a decoder knows the lines, so the text is read again.
	v := &validator{decoder: newDecoder(s.source.path), site: &Site{}}
	if v.read(s.source.text, v.site) {
		for i := range v.site.Racks {
			if rack := &v.site.Racks[i]; isHere(rack) {
				v.checkWiring(rack)
			}
		}
	}
	return v.wiringProblems()
}

// CheckUnitWiring is CheckWiring for a file that LoadUnit takes.
func CheckUnitWiring(path string) Problems {
	text, _ := ReadText(path) // LoadUnit reports a file that cannot be read
	v, file := &validator{decoder: newDecoder(path)}, &UnitFile{}
	if !v.read(text, file) {
		return nil
	}
	v.checkWiring(file.Rack())
	return v.wiringProblems()
}

func (v *validator) wiringProblems() (problems Problems) {
	errors.As(v.outcome(), &problems)
	return problems
}

func (v *validator) checkWiring(rack *Rack) {
	var wiring fourwire.Wiring
	for i := range rack.Modules {
		m := &rack.Modules[i]
		if port, ok := m.Settings().(*fourwire.Settings); ok {
			options := port.Options()
			v.failFourWire(m, wiring.Add(v.label(m), &options))
		}
	}
	for i := range rack.Vocoders.Devices {
		device := &rack.Vocoders.Devices[i]
		if user := wiring.SerialUser(device.Serial); user != "" {
			v.fail(fmt.Sprintf("serial: %s has a lead on %s, and a vocoder there would key its radio", user, device.Serial),
				"name the vocoder's own port", &device.Serial)
		}
	}
}
