package configs

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fourwire"
)

// FourWireKeys is the keys of a fourwire module. Package fourwire explains them, and holds their defaults and limits.
type FourWireKeys struct {
	Audio      fourWireAudio      `yaml:"audio"`
	PTT        fourWirePTT        `yaml:"ptt"`
	COR        fourWireCOR        `yaml:"cor"`
	Receive    fourWireReceive    `yaml:"receive"`
	Transmit   fourWireTransmit   `yaml:"transmit"`
	Duplex     bool               `yaml:"duplex"`
	ToneRemote fourWireToneRemote `yaml:"tone_remote"`
	MDC        fourWireMDC        `yaml:"mdc"`
	StationID  fourWireStationID  `yaml:"station_id"`
	Steering   fourWireSteering   `yaml:"steering"`
}

type fourWireAudio struct {
	Device   string        `yaml:"device"`
	Input    string        `yaml:"input"`
	Output   string        `yaml:"output"`
	Rate     int           `yaml:"rate"`
	Channels int           `yaml:"channels"`
	Channel  int           `yaml:"channel"`
	Buffer   time.Duration `yaml:"buffer"`
}

type fourWirePTT struct {
	Type   fourwire.Method `yaml:"type"`
	Device string          `yaml:"device"`
	Pin    string          `yaml:"pin"`
	Invert bool            `yaml:"invert"`
}

type fourWireCOR struct {
	Type   fourwire.Method `yaml:"type"`
	Device string          `yaml:"device"`
	Pin    string          `yaml:"pin"`
	Invert bool            `yaml:"invert"`
}

type fourWireReceive struct {
	Gain        codec.Gain    `yaml:"gain"`
	AGC         bool          `yaml:"agc"`
	HighPass    bool          `yaml:"high_pass"`
	Threshold   level         `yaml:"threshold"`
	CTCSS       hertz         `yaml:"ctcss"`
	Debounce    time.Duration `yaml:"debounce"`
	Hang        time.Duration `yaml:"hang"`
	LookBack    time.Duration `yaml:"look_back"`
	SquelchTail time.Duration `yaml:"squelch_tail"`
	Blanking    time.Duration `yaml:"blanking"`
	DTMF        bool          `yaml:"dtmf"`
}

type fourWireTransmit struct {
	Gain         codec.Gain    `yaml:"gain"`
	AGC          bool          `yaml:"agc"`
	KeyUp        time.Duration `yaml:"key_up"`
	Hang         time.Duration `yaml:"hang"`
	TimeLimit    time.Duration `yaml:"time_limit"`
	CTCSS        hertz         `yaml:"ctcss"`
	CTCSSLevel   level         `yaml:"ctcss_level"`
	ReverseBurst bool          `yaml:"reverse_burst"`
}

type fourWireToneRemote struct {
	Guard        hertz         `yaml:"guard"`
	Function     hertz         `yaml:"function"`
	Level        level         `yaml:"level"`
	GuardTime    time.Duration `yaml:"guard_time"`
	FunctionTime time.Duration `yaml:"function_time"`
}

type fourWireMDC struct {
	Decode    bool  `yaml:"decode"`
	Encode    bool  `yaml:"encode"`
	EncodeEnd bool  `yaml:"encode_end"`
	Decimal   bool  `yaml:"decimal"`
	Level     level `yaml:"level"`
}

type fourWireStationID struct {
	Text   string        `yaml:"text"`
	Every  time.Duration `yaml:"every"`
	Always bool          `yaml:"always"`
	WPM    int           `yaml:"wpm"`
	Tone   hertz         `yaml:"tone"`
	Level  level         `yaml:"level"`
}

type fourWireSteering struct {
	Type    fourwire.Method `yaml:"type"`
	Device  string          `yaml:"device"`
	Pins    []string        `yaml:"pins"`
	Invert  bool            `yaml:"invert"`
	Program []string        `yaml:"program"`
	Settle  time.Duration   `yaml:"settle"`
}

// Channel is a leg's radio channel, in the terms of each way that its ports have of selecting one.
type Channel struct {
	Pattern      string   `yaml:"pattern"`
	Arguments    []string `yaml:"arguments"`
	FunctionTone hertz    `yaml:"function_tone"`
}

type (
	hertz float64
	level float64
)

func (h *hertz) UnmarshalText(text []byte) error {
	return parseMeasure((*float64)(h), text, "a frequency", "write hertz, as in 1950 or 103.5Hz", "hz")
}

func (l *level) UnmarshalText(text []byte) error {
	return parseMeasure((*float64)(l), text, "a level", "write decibels from full scale, as in -20 or -20dBFS", "dbfs", "db")
}

func parseMeasure(value *float64, text []byte, what, cure string, units ...string) (err error) {
	number := strings.ToLower(string(text))
	for _, unit := range units {
		number = strings.TrimSuffix(number, unit)
	}
	if *value, err = strconv.ParseFloat(strings.TrimSpace(number), 64); err != nil {
		return mistake{fmt.Sprintf("%q is not %s", text, what), cure}
	}
	return nil
}

// FourWireOptions returns the options of a fourwire module, without Devices and Changed.
func (m *Module) FourWireOptions() fourwire.Options {
	var settings fourwire.Settings
	m.copyTo(&settings)
	return settings.Options()
}

// FourWireChannel returns what to give Steer on any port of the leg. Each port takes the parts that it can use.
func (l *Leg) FourWireChannel() fourwire.Channel {
	c := &l.Channel
	return fourwire.Channel{Pattern: c.Pattern, Arguments: c.Arguments, FunctionTone: fourwire.Hertz(c.FunctionTone)}
}

// checkChannel checks a leg's channel against all of its ports.
func (v *validator) checkChannel(leg *Leg) {
	ports := map[string]fourwire.Options{}
	for _, name := range leg.Modules {
		m := v.modules[name]
		if m == nil {
			continue
		}
		if port, ok := m.Settings().(*fourwire.Settings); ok {
			ports["module "+string(name)] = port.Options()
		}
	}
	v.failFourWire(leg, leg.FourWireChannel().Validate(ports))
}

func (v *validator) failFourWire(owner any, problems []fourwire.Problem) {
	for _, p := range problems {
		v.failKey(owner, lmr.Problem{Key: p.Field, Cause: p.Cause, Cure: p.Cure})
	}
}
