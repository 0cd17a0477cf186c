package fourwire

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/roipd/roipd/lmr/fourwire/internal/audio"
	"github.com/roipd/roipd/lmr/fourwire/internal/line"
	"github.com/roipd/roipd/lmr/fourwire/internal/morse"
	"github.com/roipd/roipd/lmr/fourwire/internal/usb"
)

// A Problem is a setting that cannot work.
type Problem struct {
	// Field is the path to the setting, in the words of a config file: receive.look_back.
	Field       string
	Cause, Cure string
}

func (p Problem) Error() string { return p.Field + ": " + p.Cause + "; " + p.Cure }

const (
	maxChannels      = 32
	maxSteeringPins  = 8
	maxArguments     = 32
	maxStationID     = 32 // characters
	maxDebounce      = 200 * time.Millisecond
	maxLookBack      = time.Second
	maxSquelchTail   = 500 * time.Millisecond
	minTone, maxTone = 300, 3400
)

type problems []Problem

func (p *problems) add(field, cause, cure string) { *p = append(*p, Problem{field, cause, cure}) }

func within[T cmp.Ordered](p *problems, field string, value, least, most T) bool {
	ok := value >= least && value <= most
	if !ok {
		p.add(field, fmt.Sprintf("%v is out of range", value), fmt.Sprintf("choose from %v to %v", least, most))
	}
	return ok
}

// Validate returns all that is wrong with the options. It opens no device.
func (o *Options) Validate() []Problem {
	var p problems
	p.audio(&o.Audio)
	p.leads(o)
	p.receive(o)
	p.transmit(&o.Transmit)
	p.signalling(o)
	return p
}

func (p *problems) audio(a *Audio) {
	inputKind, inputPath := CutFile(a.input())
	outputKind, outputPath := CutFile(a.output())
	switch {
	case a.input() == "" && a.output() == "":
		p.add("audio.device", "the port has no sound device", "choose one that roipd devices lists")
	case inputKind != "" && inputPath == "" || outputKind != "" && outputPath == "":
		p.add("audio", "a file has no path", "write it after the colon, as in wav:call.wav")
	case inputPath != "" && inputPath == outputPath:
		p.add("audio.device", "one file cannot be both input and output", "name it as input or as output")
	case a.Channel != 1 && (inputKind == audio.WAVPrefix || outputKind == audio.WAVPrefix):
		p.add("audio.channel", "a WAV file is taken as one channel", "leave it out")
	}
	within(p, "audio.rate", a.Rate, 8000, 48000)
	if within(p, "audio.channels", a.Channels, 1, maxChannels) && (a.Channel < 1 || a.Channel > a.Channels) {
		p.add("audio.channel", fmt.Sprintf("there is no channel %d of %d", a.Channel, a.Channels),
			"count from 1, and set channels to the card's number")
	}
	within(p, "audio.buffer", a.Buffer, 40*time.Millisecond, 500*time.Millisecond)
}

type pin struct {
	kind   line.Kind
	device string
	number line.Pin
}

func (p *problems) leads(o *Options) {
	var used []pin
	check := func(field, pinField string, lead Lead, output bool, methods ...Method) {
		spec := o.spec(lead)
		number, err := line.ParsePin(spec.Kind, spec.Pin, output)
		switch {
		case !slices.Contains(methods, lead.Type):
			p.add(field+".type", fmt.Sprintf("%q is not a method for it", lead.Type), fmt.Sprintf("choose one of %s", methods))
		case !lead.Type.isWired():
			if lead != (Lead{Type: lead.Type}) {
				p.add(field+".type", fmt.Sprintf("%s has no device, pin or polarity", lead.Type), "leave them out, or choose serial, cm108 or gpio")
			}
		case lead.Device == "" && !usb.IsIdentity(spec.Device):
			p.add(field+".device", "the lead has no device", "choose one that roipd devices lists")
		case err != nil:
			p.add(field+pinField, fmt.Sprintf("%q is not a pin for it", lead.Pin), err.Error())
		case slices.Contains(used, pin{spec.Kind, spec.Device, number}):
			p.add(field+pinField, "that pin is used twice", "give each lead its own")
		default:
			used = append(used, pin{spec.Kind, spec.Device, number})
		}
	}
	check("ptt", ".pin", o.PTT, true, None, Serial, CM108, GPIO, Tone)
	check("cor", ".pin", o.COR, false, Serial, CM108, GPIO, Tone, CTCSS, VOX, Voice)
	if within(p, "steering.pins", len(o.Steering.Pins), 0, maxSteeringPins) {
		for _, name := range o.Steering.Pins {
			check("steering", ".pins", o.Steering.lead(name), true, Serial, CM108, GPIO)
		}
	}
	*p = slices.Compact(*p)
	if program := o.Steering.Program; len(program) > maxArguments || len(program) > 0 && program[0] == "" {
		p.add("steering.program", "it has no name, or too many words", fmt.Sprintf("list its path and arguments, %d in all at most", maxArguments))
	}
	within(p, "steering.settle", o.Steering.Settle, 0, 5*time.Second)
}

func (p *problems) receive(o *Options) {
	r := &o.Receive
	within(p, "receive.gain", r.Gain, -40, 40)
	within(p, "receive.threshold", r.Threshold, -70, 0)
	within(p, "receive.debounce", r.Debounce, 0, maxDebounce)
	within(p, "receive.hang", r.Hang, 0, 10*time.Second)
	within(p, "receive.look_back", r.LookBack, 0, maxLookBack)
	within(p, "receive.blanking", r.Blanking, 0, 10*time.Second)
	if within(p, "receive.squelch_tail", r.SquelchTail, 0, maxSquelchTail) && r.SquelchTail > 0 && o.COR.Type.followsSound() {
		p.add("receive.squelch_tail", fmt.Sprintf("%s cannot tell a squelch tail from speech", o.COR.Type), "leave it out, or use a COR lead or CTCSS")
	}
	if p.ctcss("receive.ctcss", r.CTCSS); r.CTCSS == 0 && o.COR.Type == CTCSS {
		p.add("receive.ctcss", "there is no tone to detect", "give it in Hz, such as 100.0")
	}
}

func (p *problems) transmit(t *Transmit) {
	within(p, "transmit.gain", t.Gain, -40, 40)
	within(p, "transmit.key_up", t.KeyUp, 0, 3*time.Second)
	within(p, "transmit.hang", t.Hang, 0, 5*time.Second)
	within(p, "transmit.time_limit", t.TimeLimit, 5*time.Second, 2*time.Hour)
	p.ctcss("transmit.ctcss", t.CTCSS)
	within(p, "transmit.ctcss_level", t.CTCSSLevel, -50, -12)
}

func (p *problems) ctcss(field string, tone Hertz) {
	if tone != 0 {
		within(p, field, tone, 60, 260)
	}
}

func (p *problems) signalling(o *Options) {
	remote, id := &o.ToneRemote, &o.StationID
	within(p, "tone_remote.guard", remote.Guard, 2000, 3000)
	p.functionTone("tone_remote.function", remote.Function, remote.Guard)
	within(p, "tone_remote.level", remote.Level, -30, 0)
	within(p, "tone_remote.guard_time", remote.GuardTime, 80*time.Millisecond, time.Second)
	within(p, "tone_remote.function_time", remote.FunctionTime, 20*time.Millisecond, 200*time.Millisecond)
	within(p, "mdc.level", o.MDC.Level, -40, -3)
	if id.Text == "" {
		return
	}
	within(p, "station_id.every", id.Every, time.Minute, 24*time.Hour)
	within(p, "station_id.tone", id.Tone, minTone, maxTone)
	within(p, "station_id.level", id.Level, -40, -3)
	if !within(p, "station_id.wpm", id.WPM, 5, 40) {
		return
	}
	switch sender, err := morse.New(id.Text, id.WPM, 0, 0); {
	case err != nil:
		p.add("station_id.text", err.Error(), "use letters, digits, spaces and the signs / - .")
	case len(id.Text) > maxStationID:
		p.add("station_id.text", "it is too long", fmt.Sprintf("keep to %d characters", maxStationID))
	case sender.Duration()+o.LateStart() > o.Transmit.TimeLimit:
		p.add("station_id.text", "it would run into the transmit time limit", "shorten it, send it faster, or raise the limit")
	}
}

func (p *problems) functionTone(field string, tone, guard Hertz) {
	if within(p, field, tone, minTone, maxTone) && max(tone-guard, guard-tone) < 50 {
		p.add(field, "it is too close to the guard tone", "keep them 50 Hz apart")
	}
}

// ValidateBeside returns what keeps a valid port from running in one rack with another, which has the name.
func (o *Options) ValidateBeside(other *Options, name string) []Problem {
	var p problems
	a, b := &o.Audio, &other.Audio
	sameOutput := a.output() != "" && a.output() == b.output()
	switch shared := sameOutput || a.input() != "" && a.input() == b.input(); {
	case sameOutput && a.Channel == b.Channel:
		p.add("audio.channel", fmt.Sprintf("%s plays on channel %d of %s too", name, a.Channel, a.output()),
			"give each port its own device or channel")
	case shared && (a.Rate != b.Rate || a.Channels != b.Channels || a.Buffer != b.Buffer):
		p.add("audio", name+" opens the same device with other settings", "give both the same rate, channels and buffer")
	}
	theirs := other.outputs()
	if slices.ContainsFunc(o.outputs(), func(ours pin) bool { return slices.Contains(theirs, ours) }) {
		p.add("ptt", name+" drives a PTT or steering pin of this port too", "give each lead its own")
	}
	return p
}

// outputs lists the DC leads that the port drives.
func (o *Options) outputs() (pins []pin) {
	leads := []Lead{o.PTT}
	for _, name := range o.Steering.Pins {
		leads = append(leads, o.Steering.lead(name))
	}
	for _, lead := range leads {
		spec := o.spec(lead)
		if number, err := line.ParsePin(spec.Kind, spec.Pin, true); lead.Type.isWired() && err == nil {
			pins = append(pins, pin{spec.Kind, spec.Device, number})
		}
	}
	return pins
}

// Validate returns all that is wrong with the channel of a leg that has these ports, by name. A port that can be
// steered must be, or it would transmit on whatever channel it was left on.
func (c Channel) Validate(ports map[string]Options) []Problem {
	var p problems
	unused := c
	for _, name := range slices.Sorted(maps.Keys(ports)) {
		o := ports[name]
		if pins := len(o.Steering.Pins); pins > 0 {
			if unused.Pattern = ""; len(c.Pattern) != pins || strings.Trim(c.Pattern, "01") != "" {
				p.add("channel.pattern", fmt.Sprintf("%s has %d steering pins, and the pattern is %q", name, pins, c.Pattern),
					"write a 0 or a 1 for each pin")
			}
		}
		if len(o.Steering.Program) > 0 {
			if unused.Arguments = nil; len(c.Arguments) == 0 || len(c.Arguments) > maxArguments {
				p.add("channel.arguments", fmt.Sprintf("%s has a steering program, and there are %d", name, len(c.Arguments)),
					fmt.Sprintf("list 1 to %d that name the leg's channel", maxArguments))
			}
		}
		if o.PTT.Type == Tone && c.FunctionTone != 0 {
			unused.FunctionTone = 0
			p.functionTone("channel.function_tone", c.FunctionTone, o.ToneRemote.Guard)
		}
	}
	if unused.Pattern != "" {
		p.add("channel.pattern", "no module of the leg has steering pins", "remove it, or list the pins under a port's steering")
	}
	if len(unused.Arguments) > 0 {
		p.add("channel.arguments", "no module of the leg has a steering program", "remove them, or name one under a port's steering")
	}
	if unused.FunctionTone != 0 {
		p.add("channel.function_tone", "no module of the leg is keyed by tones", "remove it, or set a port's ptt type to tone")
	}
	return p
}
