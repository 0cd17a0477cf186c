package configs

import (
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/fourwire"
)

// FourWireKeys is the keys of a fourwire module. Package fourwire explains them, and holds their limits.
type FourWireKeys struct {
	Audio      fourWireAudio      `yaml:"audio" need:"fourwire" for:"fourwire"`
	PTT        fourWirePTT        `yaml:"ptt" for:"fourwire"`
	COR        fourWireCOR        `yaml:"cor" for:"fourwire"`
	Receive    fourWireReceive    `yaml:"receive" for:"fourwire"`
	Transmit   fourWireTransmit   `yaml:"transmit" for:"fourwire"`
	Duplex     bool               `yaml:"duplex" for:"fourwire"`
	ToneRemote fourWireToneRemote `yaml:"tone_remote" for:"fourwire"`
	MDC        fourWireMDC        `yaml:"mdc" for:"fourwire"`
	StationID  fourWireStationID  `yaml:"station_id" for:"fourwire"`
	Steering   fourWireSteering   `yaml:"steering" for:"fourwire"`
}

type fourWireAudio struct {
	Device   string        `yaml:"device"`
	Input    string        `yaml:"input"`
	Output   string        `yaml:"output"`
	Rate     int           `yaml:"rate" default:"48000"`
	Channels int           `yaml:"channels" default:"1"`
	Channel  int           `yaml:"channel" default:"1"`
	Buffer   time.Duration `yaml:"buffer" default:"80ms"`
}

type fourWirePTT struct {
	Type   fourwire.Method `yaml:"type" default:"none" oneof:"none serial cm108 gpio tone"`
	Device string          `yaml:"device"`
	Pin    string          `yaml:"pin"`
	Invert bool            `yaml:"invert"`
}

type fourWireCOR struct {
	Type   fourwire.Method `yaml:"type" default:"vox" oneof:"serial cm108 gpio tone ctcss vox voice"`
	Device string          `yaml:"device"`
	Pin    string          `yaml:"pin"`
	Invert bool            `yaml:"invert"`
}

type fourWireReceive struct {
	Gain        codec.Gain    `yaml:"gain"`
	AGC         bool          `yaml:"agc"`
	HighPass    bool          `yaml:"high_pass" default:"true"`
	Threshold   level         `yaml:"threshold" default:"-40"`
	CTCSS       hertz         `yaml:"ctcss"`
	Debounce    time.Duration `yaml:"debounce" default:"20ms"`
	Hang        time.Duration `yaml:"hang"`
	LookBack    time.Duration `yaml:"look_back" default:"60ms"`
	SquelchTail time.Duration `yaml:"squelch_tail"`
	Blanking    time.Duration `yaml:"blanking" default:"300ms"`
	DTMF        bool          `yaml:"dtmf" default:"true"`
}

type fourWireTransmit struct {
	Gain         codec.Gain    `yaml:"gain"`
	AGC          bool          `yaml:"agc"`
	KeyUp        time.Duration `yaml:"key_up" default:"100ms"`
	Hang         time.Duration `yaml:"hang"`
	TimeLimit    time.Duration `yaml:"time_limit" default:"200s"`
	CTCSS        hertz         `yaml:"ctcss"`
	CTCSSLevel   level         `yaml:"ctcss_level" default:"-24"`
	ReverseBurst bool          `yaml:"reverse_burst"`
}

type fourWireToneRemote struct {
	Guard        hertz         `yaml:"guard" default:"2175"`
	Function     hertz         `yaml:"function" default:"1950"`
	Level        level         `yaml:"level" default:"-4"`
	GuardTime    time.Duration `yaml:"guard_time" default:"120ms"`
	FunctionTime time.Duration `yaml:"function_time" default:"40ms"`
}

type fourWireMDC struct {
	Decode    bool  `yaml:"decode"`
	Encode    bool  `yaml:"encode"`
	EncodeEnd bool  `yaml:"encode_end"`
	Decimal   bool  `yaml:"decimal"`
	Level     level `yaml:"level" default:"-10"`
}

type fourWireStationID struct {
	Text   string        `yaml:"text"`
	Every  time.Duration `yaml:"every" default:"10m"`
	Always bool          `yaml:"always"`
	WPM    int           `yaml:"wpm" default:"20"`
	Tone   hertz         `yaml:"tone" default:"800"`
	Level  level         `yaml:"level" default:"-16"`
}

type fourWireSteering struct {
	Type    fourwire.Method `yaml:"type" default:"gpio" oneof:"serial cm108 gpio"`
	Device  string          `yaml:"device"`
	Pins    []string        `yaml:"pins"`
	Invert  bool            `yaml:"invert"`
	Program []string        `yaml:"program"`
	Settle  time.Duration   `yaml:"settle" default:"200ms"`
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
	k := &m.FourWireKeys
	r, t, remote, mdc, id := &k.Receive, &k.Transmit, &k.ToneRemote, &k.MDC, &k.StationID
	return fourwire.Options{
		Audio: fourwire.Audio(k.Audio), PTT: fourwire.Lead(k.PTT), COR: fourwire.Lead(k.COR),
		Duplex: k.Duplex, Steering: fourwire.Steering(k.Steering),
		Receive: fourwire.Receive{
			Gain: r.Gain, AGC: r.AGC, HighPass: r.HighPass, Threshold: fourwire.Level(r.Threshold),
			CTCSS: fourwire.Hertz(r.CTCSS), Debounce: r.Debounce, Hang: r.Hang, LookBack: r.LookBack,
			SquelchTail: r.SquelchTail, Blanking: r.Blanking, DTMF: r.DTMF,
		},
		Transmit: fourwire.Transmit{
			Gain: t.Gain, AGC: t.AGC, KeyUp: t.KeyUp, Hang: t.Hang, TimeLimit: t.TimeLimit,
			CTCSS: fourwire.Hertz(t.CTCSS), CTCSSLevel: fourwire.Level(t.CTCSSLevel), ReverseBurst: t.ReverseBurst,
		},
		ToneRemote: fourwire.ToneRemote{
			Guard: fourwire.Hertz(remote.Guard), Function: fourwire.Hertz(remote.Function), Level: fourwire.Level(remote.Level),
			GuardTime: remote.GuardTime, FunctionTime: remote.FunctionTime,
		},
		MDC: fourwire.MDC{
			Decode: mdc.Decode, Encode: mdc.Encode, EncodeEnd: mdc.EncodeEnd, Decimal: mdc.Decimal, Level: fourwire.Level(mdc.Level),
		},
		StationID: fourwire.StationID{
			Text: id.Text, Every: id.Every, Always: id.Always, WPM: id.WPM, Tone: fourwire.Hertz(id.Tone), Level: fourwire.Level(id.Level),
		},
	}
}

// FourWireChannel returns what to give Steer on any port of the leg. Each port takes the parts that it can use.
func (l *Leg) FourWireChannel() fourwire.Channel {
	c := &l.Channel
	return fourwire.Channel{Pattern: c.Pattern, Arguments: c.Arguments, FunctionTone: fourwire.Hertz(c.FunctionTone)}
}

// checkFourWire is given the modules that come before m in its rack.
func (v *validator) checkFourWire(m *Module, earlier []Module) {
	for _, device := range []*string{&m.Audio.Device, &m.Audio.Input, &m.Audio.Output} {
		if prefix, path := fourwire.CutFile(*device); path != "" {
			*device = prefix + v.resolve(path)
		}
	}
	if program := m.Steering.Program; len(program) > 0 && strings.Contains(program[0], "/") {
		if path, err := filepath.Abs(v.resolve(program[0])); err == nil { // "./tune" must not become a name to search for
			program[0] = path
		}
	}
	options := m.FourWireOptions()
	problems := options.Validate()
	for i := 0; i < len(earlier) && problems == nil; i++ {
		if other := &earlier[i]; other.Type == FourWire {
			theirs := other.FourWireOptions()
			problems = options.ValidateBeside(&theirs, fmt.Sprintf("module %s on line %d", other.Name, v.lines[other]))
		}
	}
	v.failFourWire(m, problems)
}

// checkChannel checks a leg's channel against all of its ports.
func (v *validator) checkChannel(leg *Leg) {
	ports := map[string]fourwire.Options{}
	for _, name := range leg.Modules {
		if m := v.modules[name]; m != nil && m.Type == FourWire {
			ports["module "+string(name)] = m.FourWireOptions()
		}
	}
	v.failFourWire(leg, leg.FourWireChannel().Validate(ports))
}

// failFourWire reports each problem at the deepest key of its path that is in the file.
func (v *validator) failFourWire(owner any, problems []fourwire.Problem) {
	for _, p := range problems {
		value, places := reflect.ValueOf(owner).Elem(), []any{owner}
		for key := range strings.SplitSeq(p.Field, ".") {
			fields := fieldsOf(value.Type())
			value = value.FieldByIndex(fields[slices.IndexFunc(fields, func(f field) bool { return f.key == key })].index)
			places = slices.Insert(places, 0, value.Addr().Interface())
		}
		v.fail(p.Field+": "+p.Cause, p.Cure, places...)
	}
}
