package fourwire

import (
	"cmp"
	"strings"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/fourwire/internal/audio"
	"github.com/roipd/roipd/lmr/fourwire/internal/line"
)

// Hertz is the frequency of a tone.
type Hertz float64

// Level is in dBFS, where 0 is a sine wave at full scale.
type Level float64

// Options configure a port. Start from DefaultOptions: a zero means none, except where a field says otherwise.
// Two Options compare with reflect.DeepEqual until Devices, Changed or Faulted is set.
type Options struct {
	Audio Audio
	// PTT keys the transmitter: None, Serial, CM108, GPIO or Tone.
	PTT Lead
	// COR says when there is something to receive: any Method but None.
	COR      Lead
	Receive  Receive
	Transmit Transmit
	// Duplex keeps the receiver listening while the port transmits, as on a console line.
	Duplex     bool
	ToneRemote ToneRemote
	MDC        MDC
	StationID  StationID
	Steering   Steering

	// Devices is shared by the ports of a rack. A port without it shares no device.
	Devices *Devices
	// Changed is optional. It is called in a goroutine of its own after each change of Status, so it may call any
	// method of the port, and may still be running when Close returns.
	Changed func()
	// Faulted is optional, and is called in the same way when Readings has a new PTTFault.
	Faulted func()
}

// Devices lets ports share sound cards, serial ports, CM108s and GPIO chips. The zero Devices is ready for use.
type Devices struct {
	cards audio.Cards
	lines line.Lines
}

// Audio says where a port's sound comes from and goes to.
type Audio struct {
	// Device is an ALSA name, usb:SOCKET or serial:NUMBER. Input and Output replace it for one direction, and may
	// also be wav:PATH or pipe:PATH. A port with only one of them only receives, or only transmits.
	Device, Input, Output string
	Rate                  int
	// Channels is how many the device is opened with, and Channel is this port's, from 1.
	Channels, Channel int
	Buffer            time.Duration
}

// CutFile splits the name of a WAV file or a pipe into its prefix and its path. Other devices have neither.
func CutFile(device string) (prefix, path string) {
	for _, prefix := range []string{audio.WAVPrefix, audio.PipePrefix} {
		if path, ok := strings.CutPrefix(device, prefix); ok {
			return prefix, path
		}
	}
	return "", ""
}

// Method is a way of keying, or of detecting a signal.
type Method string

// The methods. Serial, CM108 and GPIO are DC leads, and the rest are in the audio.
const (
	None   Method = "none"
	Serial Method = Method(line.Serial)
	CM108  Method = Method(line.CM108)
	GPIO   Method = Method(line.GPIO)
	Tone   Method = "tone"
	CTCSS  Method = "ctcss"
	VOX    Method = "vox"
	Voice  Method = "voice"
)

func (m Method) isWired() bool { return m == Serial || m == CM108 || m == GPIO }

// followsSound is true of the detectors that also drop out in a talker's pauses.
func (m Method) followsSound() bool { return m == VOX || m == Voice }

// Lead is PTT or COR. Device, Pin and Invert are for DC leads.
type Lead struct {
	Type Method
	// Device is a path, usb:SOCKET, serial:NUMBER or a GPIO chip's label. A CM108 defaults to Audio.Device.
	Device string
	// Pin is rts (the default) or dtr, and cts (the default), dcd or dsr; on a CM108 gpio1 to gpio8 (default gpio3),
	// and for COR also volume-down (the default) or volume-up; on a GPIO chip a line's number.
	Pin string
	// Invert makes the lead active when it is low.
	Invert bool
}

// Receive shapes what the port hears.
type Receive struct {
	Gain     codec.Gain
	AGC      bool
	HighPass bool
	// Threshold opens VOX, the voice detector and the tone remote. It applies after Gain.
	Threshold Level
	// CTCSS must be present as well as COR. With the method CTCSS it is all that must be.
	CTCSS    Hertz
	Debounce time.Duration
	// Hang keeps a call open after its signal has gone. Zero means 700 ms for VOX and Voice, and else 60 ms.
	Hang time.Duration
	// LookBack is how much of the sound before the signal starts a call.
	LookBack time.Duration
	// SquelchTail is cut from the end of each signal, and delays the call by as much. VOX and Voice have none.
	SquelchTail time.Duration
	// Blanking ignores the receiver after the port has transmitted.
	Blanking time.Duration
	// DTMF logs dialled digits.
	DTMF bool
}

// Transmit shapes what the port sends.
type Transmit struct {
	// Gain applies to speech and the test tone. Signalling has levels of its own.
	Gain codec.Gain
	AGC  bool
	// KeyUp is how long the transmitter takes to come on the air.
	KeyUp time.Duration
	// Hang keeps it keyed after the last of the speech.
	Hang time.Duration
	// TimeLimit releases PTT whatever the talk group does.
	TimeLimit  time.Duration
	CTCSS      Hertz
	CTCSSLevel Level
	// ReverseBurst ends CTCSS with 180 ms of the opposite phase.
	ReverseBurst bool
}

// ToneRemote describes the method Tone. The function tone is 10 dB under Level, and the hold tone 30 dB.
type ToneRemote struct {
	Guard, Function         Hertz
	Level                   Level
	GuardTime, FunctionTime time.Duration
}

// MDC turns on MDC-1200.
type MDC struct {
	// Decode delays received calls by 120 ms, in order to mute the bursts.
	Decode bool
	// Encode sends the talker's ID before the speech, and EncodeEnd after it.
	Encode, EncodeEnd bool
	// Decimal makes unit 1234 radio 1234 rather than 4660. Units with the digits A to F then have no radio ID.
	Decimal bool
	Level   Level
}

// StationID sends Text in Morse, Every so long after the first transmission since the last ID.
type StationID struct {
	Text  string
	Every time.Duration
	// Always identifies even if the port has not transmitted.
	Always bool
	WPM    int
	Tone   Hertz
	Level  Level
}

// Steering says how a port changes its radio's channel. Type, Device, Pins and Invert are as in Lead, and
// carry Channel.Pattern.
type Steering struct {
	Type   Method
	Device string
	Pins   []string
	Invert bool
	// Program is a path and its first arguments, which Channel.Arguments follow. It is run without a shell, and
	// must exit with 0 within 5 s.
	Program []string
	// Settle is how long the radio takes to change channel.
	Settle time.Duration
}

// DefaultOptions suits a radio on a USB sound card, once Audio.Device is set.
func DefaultOptions() Options {
	const ms = time.Millisecond
	return Options{
		Audio: Audio{Rate: 48000, Channels: 1, Channel: 1, Buffer: 80 * ms},
		PTT:   Lead{Type: None},
		COR:   Lead{Type: VOX},
		Receive: Receive{
			HighPass: true, Threshold: -40, Debounce: 20 * ms, LookBack: 60 * ms, Blanking: 300 * ms, DTMF: true,
		},
		Transmit:   Transmit{KeyUp: 100 * ms, TimeLimit: 200 * time.Second, CTCSSLevel: -24},
		ToneRemote: ToneRemote{Guard: 2175, Function: 1950, Level: -4, GuardTime: 120 * ms, FunctionTime: 40 * ms},
		MDC:        MDC{Level: -10},
		StationID:  StationID{Every: 10 * time.Minute, WPM: 20, Tone: 800, Level: -16},
		Steering:   Steering{Type: GPIO, Settle: 200 * ms},
	}
}

// LateStart is what bridge.MemberOptions.LateStart must be at least, for a leg that may use this port, so that
// a call waits for the port to steer and key up.
func (o *Options) LateStart() time.Duration {
	const lastCallAndMDC = 1500 * time.Millisecond
	return lastCallAndMDC + o.Transmit.Hang + o.Steering.Settle + 2*o.preamble() + o.Transmit.KeyUp
}

func (o *Options) preamble() time.Duration {
	if o.PTT.Type != Tone {
		return 0
	}
	return o.ToneRemote.GuardTime + o.ToneRemote.FunctionTime
}

// outputLatency bounds the time from filling a frame until it has been played.
func (o *Options) outputLatency() time.Duration { return audio.Latency + o.Audio.Buffer }

func (o *Options) receiveHang() time.Duration {
	if o.COR.Type.followsSound() {
		return cmp.Or(o.Receive.Hang, 700*time.Millisecond)
	}
	return cmp.Or(o.Receive.Hang, 60*time.Millisecond)
}

func (o *Options) spec(lead Lead) line.Spec {
	if lead.Type == CM108 {
		lead.Device = cmp.Or(lead.Device, o.Audio.Device)
	}
	return line.Spec{Kind: line.Kind(lead.Type), Device: lead.Device, Pin: lead.Pin, Invert: lead.Invert}
}

func (s *Steering) lead(pin string) Lead { return Lead{s.Type, s.Device, pin, s.Invert} }

func (a *Audio) input() string  { return cmp.Or(a.Input, a.Device) }
func (a *Audio) output() string { return cmp.Or(a.Output, a.Device) }
