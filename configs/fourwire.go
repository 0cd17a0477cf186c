package configs

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fourwire"
)

// FourWireKeys is the keys of a fourwire module. Package fourwire explains them, and holds their defaults and limits.
type FourWireKeys struct {
	Audio      fourWireAudio      `yaml:"audio"`       // its sound card
	PTT        fourWirePTT        `yaml:"ptt"`         // what keys the transmitter
	COR        fourWireCOR        `yaml:"cor"`         // what tells that there is something to receive
	Receive    fourWireReceive    `yaml:"receive"`     // what is done to sound from the radio
	Transmit   fourWireTransmit   `yaml:"transmit"`    // what is done to sound for the radio
	Duplex     bool               `yaml:"duplex"`      // listen while transmitting, as on a console line, with no blanking
	ToneRemote fourWireToneRemote `yaml:"tone_remote"` // the tones of the ptt or cor type tone
	MDC        fourWireMDC        `yaml:"mdc"`         // MDC-1200 signalling
	StationID  fourWireStationID  `yaml:"station_id"`  // identification in Morse
	Steering   fourWireSteering   `yaml:"steering"`    // how the radio is put on a leg's channel
}

type fourWireAudio struct {
	Device   string        `yaml:"device"`   // the device for both directions
	Input    string        `yaml:"input"`    // the device to receive from. A port with no output only receives
	Output   string        `yaml:"output"`   // the device to transmit to. A port with no input only transmits
	Rate     int           `yaml:"rate"`     // 8000 to 48000 Hz. The card must run at it; roipd does the resampling
	Channels int           `yaml:"channels"` // how many the card is opened with, up to 32
	Channel  int           `yaml:"channel"`  // this port's. Ports that share a card need the same rate, channels and buffer
	Buffer   time.Duration `yaml:"buffer"`   // the card's, 40ms to 500ms. It delays what is transmitted; raise it if the sound breaks up
}

type fourWirePTT struct {
	Type   fourwire.Method `yaml:"type"`   // the kind of lead. With none, the radio needs a VOX of its own
	Device string          `yaml:"device"` // a path, usb:SOCKET, serial:NUMBER, or a GPIO chip's label. A CM108 defaults to a USB identity in audio.device
	Pin    string          `yaml:"pin"`    // serial: rts (the default) or dtr. cm108: gpio1 to gpio8, by default gpio3. gpio: the line's number
	Invert bool            `yaml:"invert"` // the lead is active when it is low
}

type fourWireCOR struct {
	Type   fourwire.Method `yaml:"type"`   // the kind of lead or detector
	Device string          `yaml:"device"` // as for ptt
	Pin    string          `yaml:"pin"`    // serial: cts (the default), dcd or dsr. cm108: volume-down (the default), volume-up, or from Linux 5.11 gpio1 to gpio8. gpio: the line's number
	Invert bool            `yaml:"invert"` // the lead is active when it is low. A CM108's volume pin is active when grounded, and with this when open
}

type fourWireReceive struct {
	Gain        codec.Gain    `yaml:"gain"`         // -40 to 40 dB, applied first. A limiter keeps the result from clipping
	AGC         bool          `yaml:"agc"`          // brings speech toward -14 dBFS, by at most 12 dB
	HighPass    bool          `yaml:"high_pass"`    // 300 Hz, 18 dB an octave: 29 dB down at 100 Hz and 42 dB at 60 Hz
	Threshold   level         `yaml:"threshold"`    // -70 to 0 dBFS. It opens vox, voice and tone
	CTCSS       hertz         `yaml:"ctcss"`        // 60 to 260 Hz: a tone that must be there, besides any other COR. It is notched out
	Debounce    time.Duration `yaml:"debounce"`     // up to 200ms. A change of COR counts when it has lasted longer
	Hang        time.Duration `yaml:"hang"`         // up to 10s. It keeps the call open after the signal has gone: by default 700ms for vox and voice, else 60ms
	LookBack    time.Duration `yaml:"look_back"`    // up to 1s of sound from before the signal. The time that a detector took to decide is added
	SquelchTail time.Duration `yaml:"squelch_tail"` // up to 500ms, cut from the end of each signal. The call is delayed by as much. Not for vox or voice
	Blanking    time.Duration `yaml:"blanking"`     // up to 10s. The receiver is ignored after a transmission, so that a repeater's tail starts no call
	DTMF        bool          `yaml:"dtmf"`         // log dialled digits, up to 32 to a line. They stay in the audio
}

type fourWireTransmit struct {
	Gain         codec.Gain    `yaml:"gain"`          // -40 to 40 dB, for speech and the test tone, before a limiter. Signalling has levels of its own
	AGC          bool          `yaml:"agc"`           // brings speech toward -14 dBFS, by at most 12 dB
	KeyUp        time.Duration `yaml:"key_up"`        // up to 3s: how long the transmitter takes to come on the air. Speech waits, and then catches up
	Hang         time.Duration `yaml:"hang"`          // up to 5s: it stays keyed after the speech. A call in this time goes out with no key-up
	TimeLimit    time.Duration `yaml:"time_limit"`    // 5s to 2h. It releases PTT whatever the talk group does. Keep it above the group's floor.time_limit
	CTCSS        hertz         `yaml:"ctcss"`         // 60 to 260 Hz: a tone to send under the speech
	CTCSSLevel   level         `yaml:"ctcss_level"`   // -50 to -12 dBFS
	ReverseBurst bool          `yaml:"reverse_burst"` // end the tone with 180 ms at 180°
}

type fourWireToneRemote struct {
	Guard        hertz         `yaml:"guard"`         // 2000 to 3000 Hz: the guard and hold tone
	Function     hertz         `yaml:"function"`      // 300 to 3400 Hz, sent unless the leg names another
	Level        level         `yaml:"level"`         // -30 to 0 dBFS, of the guard tone. The function tone is 10 dB under it, and the hold tone 30 dB
	GuardTime    time.Duration `yaml:"guard_time"`    // 80ms to 1s
	FunctionTime time.Duration `yaml:"function_time"` // 20ms to 200ms. transmit.key_up follows it
}

type fourWireMDC struct {
	Decode    bool  `yaml:"decode"`     // a unit ID becomes the call's source, and an emergency makes an emergency call. Bursts are muted, which delays calls by 120 ms
	Encode    bool  `yaml:"encode"`     // send the talker's ID, or an emergency, before the speech
	EncodeEnd bool  `yaml:"encode_end"` // send the ID after the speech
	Decimal   bool  `yaml:"decimal"`    // unit 1234 is radio 1234 rather than 4660. Units with the digits A to F then have no radio ID
	Level     level `yaml:"level"`      // -40 to -3 dBFS
}

type fourWireStationID struct {
	Text   string        `yaml:"text"`   // up to 32 letters, digits, spaces and / - .
	Every  time.Duration `yaml:"every"`  // 1m to 24h, counted from the first transmission after the last ID
	Always bool          `yaml:"always"` // identify even if the port has not transmitted
	WPM    int           `yaml:"wpm"`    // 5 to 40 words a minute
	Tone   hertz         `yaml:"tone"`   // 300 to 3400 Hz
	Level  level         `yaml:"level"`  // -40 to -3 dBFS
}

type fourWireSteering struct {
	Type    fourwire.Method `yaml:"type"`    // the kind of device that has the pins
	Device  string          `yaml:"device"`  // as for ptt
	Pins    []string        `yaml:"pins"`    // up to 8, which a leg's pattern sets
	Invert  bool            `yaml:"invert"`  // the pins are active when they are low
	Program []string        `yaml:"program"` // a path and its first arguments. It is run with no shell, and must exit with 0 within 5 s
	Settle  time.Duration   `yaml:"settle"`  // up to 5s after steering in which the port neither transmits nor receives. A call waits
}

// Channel is a leg's radio channel, in the terms of each way that its ports have of selecting one.
type Channel struct {
	Pattern      string   `yaml:"pattern"`                // a 0 or 1 for each of the port's steering pins
	Arguments    []string `yaml:"arguments"`              // up to 32, added to those of the port's steering program
	FunctionTone hertz    `yaml:"function_tone"`          // in Hz, for the ptt type tone. It is sent once without keying, and then in every key-up
	Receive      uint8    `yaml:"receive" range:"1 255"`  // DFSI: the station's channel number for receiving
	Transmit     uint8    `yaml:"transmit" range:"1 255"` // and for transmitting. Either stands for both if the other is missing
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

// StationChannel returns the leg's channel on a base station, which is zero if it has none.
func (l *Leg) StationChannel() lmr.Channel {
	c := &l.Channel
	return lmr.Channel{Receive: cmp.Or(c.Receive, c.Transmit), Transmit: cmp.Or(c.Transmit, c.Receive)}
}

// checkChannel checks a leg's channel against all of its ports.
func (v *validator) checkChannel(leg *Leg) {
	hasNumbers := func(name Name) bool {
		m := v.modules[name]
		return m == nil || m.Type.Driver() == nil || m.Type.Driver().HasChannels
	}
	if leg.StationChannel() != (lmr.Channel{}) && !slices.ContainsFunc(leg.Modules, hasNumbers) {
		v.failKey(leg, lmr.Problem{Key: "channel", Cause: "no module of the leg selects channels by number", Cure: "remove receive and transmit"})
	}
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
