package fourwire

import (
	"path/filepath"
	"strings"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
)

// Driver describes the module that New returns.
var Driver = &lmr.Driver{
	Type:        "fourwire",
	NewSettings: func() lmr.Settings { return &Settings{} },
	Legs:        lmr.OneChannel,
	Modes:       []lmr.Mode{{Name: "analog", Format: codec.L16}},
	HasDevices:  true,
}

// Settings is the keys of a port. Options explains them, and Options.Validate holds their limits.
type Settings struct {
	Audio struct {
		Device   string        `yaml:"device"`
		Input    string        `yaml:"input"`
		Output   string        `yaml:"output"`
		Rate     int           `yaml:"rate" default:"48000"`
		Channels int           `yaml:"channels" default:"1"`
		Channel  int           `yaml:"channel" default:"1"`
		Buffer   time.Duration `yaml:"buffer" default:"80ms"`
	} `yaml:"audio" need:"yes"`
	PTT struct {
		Type   Method `yaml:"type" default:"none" oneof:"none serial cm108 gpio tone"`
		Device string `yaml:"device"`
		Pin    string `yaml:"pin"`
		Invert bool   `yaml:"invert"`
	} `yaml:"ptt"`
	COR struct {
		Type   Method `yaml:"type" default:"vox" oneof:"serial cm108 gpio tone ctcss vox voice"`
		Device string `yaml:"device"`
		Pin    string `yaml:"pin"`
		Invert bool   `yaml:"invert"`
	} `yaml:"cor"`
	Receive struct {
		Gain        codec.Gain    `yaml:"gain"`
		AGC         bool          `yaml:"agc"`
		HighPass    bool          `yaml:"high_pass" default:"true"`
		Threshold   Level         `yaml:"threshold" default:"-40"`
		CTCSS       Hertz         `yaml:"ctcss"`
		Debounce    time.Duration `yaml:"debounce" default:"20ms"`
		Hang        time.Duration `yaml:"hang"`
		LookBack    time.Duration `yaml:"look_back" default:"60ms"`
		SquelchTail time.Duration `yaml:"squelch_tail"`
		Blanking    time.Duration `yaml:"blanking" default:"300ms"`
		DTMF        bool          `yaml:"dtmf" default:"true"`
	} `yaml:"receive"`
	Transmit struct {
		Gain         codec.Gain    `yaml:"gain"`
		AGC          bool          `yaml:"agc"`
		KeyUp        time.Duration `yaml:"key_up" default:"100ms"`
		Hang         time.Duration `yaml:"hang"`
		TimeLimit    time.Duration `yaml:"time_limit" default:"200s"`
		CTCSS        Hertz         `yaml:"ctcss"`
		CTCSSLevel   Level         `yaml:"ctcss_level" default:"-24"`
		ReverseBurst bool          `yaml:"reverse_burst"`
	} `yaml:"transmit"`
	Duplex     bool `yaml:"duplex"`
	ToneRemote struct {
		Guard        Hertz         `yaml:"guard" default:"2175"`
		Function     Hertz         `yaml:"function" default:"1950"`
		Level        Level         `yaml:"level" default:"-4"`
		GuardTime    time.Duration `yaml:"guard_time" default:"120ms"`
		FunctionTime time.Duration `yaml:"function_time" default:"40ms"`
	} `yaml:"tone_remote"`
	MDC struct {
		Decode    bool  `yaml:"decode"`
		Encode    bool  `yaml:"encode"`
		EncodeEnd bool  `yaml:"encode_end"`
		Decimal   bool  `yaml:"decimal"`
		Level     Level `yaml:"level" default:"-10"`
	} `yaml:"mdc"`
	StationID struct {
		Text   string        `yaml:"text"`
		Every  time.Duration `yaml:"every" default:"10m"`
		Always bool          `yaml:"always"`
		WPM    int           `yaml:"wpm" default:"20"`
		Tone   Hertz         `yaml:"tone" default:"800"`
		Level  Level         `yaml:"level" default:"-16"`
	} `yaml:"station_id"`
	Steering struct {
		Type    Method        `yaml:"type" default:"gpio" oneof:"serial cm108 gpio"`
		Device  string        `yaml:"device"`
		Pins    []string      `yaml:"pins"`
		Invert  bool          `yaml:"invert"`
		Program []string      `yaml:"program"`
		Settle  time.Duration `yaml:"settle" default:"200ms"`
	} `yaml:"steering"`
}

// Options returns the port's options, without Devices, Changed and Faulted.
func (s *Settings) Options() Options {
	return Options{
		Audio: Audio(s.Audio), PTT: Lead(s.PTT), COR: Lead(s.COR), Receive: Receive(s.Receive), Transmit: Transmit(s.Transmit),
		Duplex: s.Duplex, ToneRemote: ToneRemote(s.ToneRemote), MDC: MDC(s.MDC), StationID: StationID(s.StationID),
		Steering: Steering(s.Steering),
	}
}

// Check also makes the paths of sound files and of the steering program start from the config's folder.
func (s *Settings) Check(around lmr.Surroundings) (problems []lmr.Problem) {
	s.resolvePaths(around.Resolve)
	options := s.Options()
	found := options.Validate()
	for _, other := range around.Earlier {
		if port, ok := other.Settings.(*Settings); ok && found == nil {
			theirs := port.Options()
			found = options.ValidateBeside(&theirs, other.Label)
		}
	}
	for _, p := range found {
		problems = append(problems, lmr.Problem{Key: p.Field, Cause: p.Cause, Cure: p.Cure})
	}
	return problems
}

func (s *Settings) resolvePaths(resolve func(path string) string) {
	for _, device := range []*string{&s.Audio.Device, &s.Audio.Input, &s.Audio.Output} {
		if prefix, path := CutFile(*device); path != "" {
			*device = prefix + resolve(path)
		}
	}
	if program := s.Steering.Program; len(program) > 0 && strings.Contains(program[0], "/") {
		if path, err := filepath.Abs(resolve(program[0])); err == nil { // "./tune" must not become a name to search for
			program[0] = path
		}
	}
}

func (s *Settings) Open(setup lmr.Setup) lmr.Module {
	options := s.Options()
	options.Devices = lmr.SharedValue[Devices](setup.Shared)
	options.Changed, options.Faulted = setup.StatusChanged, setup.FaultsChanged
	return New(setup.Env, options)
}
