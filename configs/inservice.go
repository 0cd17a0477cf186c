package configs

import (
	"fmt"
	"strings"
	"time"

	"github.com/roipd/roipd/lmr/fourwire"
)

// InService is the signal by which a unit's radio says that it is in range and registered.
type InService struct {
	Type    string        `yaml:"type" oneof:"serial cm108 gpio program input"` // a pin, a program, or the command radio on standard input. Until it says so, the radio is out of service
	Device  string        `yaml:"device"`                                       // of a pin, as for a 4-wire port's cor
	Pin     string        `yaml:"pin"`                                          // as for cor
	Invert  bool          `yaml:"invert"`                                       // the pin is low while the radio is in service
	Command []string      `yaml:"command"`                                      // the program and its arguments. It prints up or down at each change, or else exits with 0 for up
	Every   time.Duration `yaml:"every" default:"1s" range:"100ms 10m"`         // the pause before the program is run again
}

// The types of InService that are no pins.
const (
	ServiceByProgram = "program"
	ServiceByInput   = "input"
)

// IsPin reports whether the signal is a DC lead.
func (s *InService) IsPin() bool {
	return s.Type != "" && s.Type != ServiceByProgram && s.Type != ServiceByInput
}

// Lead describes a pin.
func (s *InService) Lead() fourwire.Lead {
	return fourwire.Lead{Type: fourwire.Method(s.Type), Device: s.Device, Pin: s.Pin, Invert: s.Invert}
}

func (v *validator) checkInService(s *InService) {
	isProgram := s.Type == ServiceByProgram
	switch {
	case s.Type == "" && v.isGiven(s):
		v.fail(`in_service: "type" is missing`, "add it, as one of: serial, cm108, gpio, program, input", s)
	case !s.IsPin() && (s.Device != "" || s.Pin != "" || s.Invert):
		v.fail(fmt.Sprintf("in_service: the type %s has no device, pin or polarity", s.Type), "leave them out, or choose serial, cm108 or gpio", s)
	case !isProgram && (len(s.Command) > 0 || v.isGiven(&s.Every)):
		v.fail(fmt.Sprintf("in_service: the type %s runs no command", s.Type), "leave out command and every, or choose program", s)
	case isProgram && (len(s.Command) == 0 || s.Command[0] == ""):
		v.fail("in_service: the program is not named", "add its command, as in [/usr/local/bin/radio-status, --slot, 1]", s)
	case isProgram && strings.ContainsAny(s.Command[0], `/\`):
		s.Command[0] = v.resolve(s.Command[0])
	case s.IsPin():
		for _, p := range s.Lead().ValidateInput() {
			v.fail("in_service: "+p.Field+": "+p.Cause, p.Cure, s)
		}
	}
}
