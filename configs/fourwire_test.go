package configs

import (
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fourwire"
)

const portSample = `version: 1
racks:
  - name: shop
    modules:
      - name: one
        type: fourwire
        audio: {device: "usb:a-1"}
        receive:
          gain: 0
      - {name: two, type: fourwire, audio: {device: "usb:a-2"}, ptt: {type: serial, device: /dev/ttyS0}}
talkgroups:
  - id: 1
    radio:
      - {modules: [one]}
      - {modules: [two], priority: 1}
`

func TestFourWireDefaultsAreThePackages(t *testing.T) {
	site, want := mustParse(t, portSample), fourwire.DefaultOptions()
	want.Audio.Device = "usb:a-1"
	if got := site.Racks[0].Modules[0].FourWireOptions(); !reflect.DeepEqual(got, want) {
		t.Errorf(" got %+v\nwant %+v", got, want)
	}
	if address := site.TalkGroups[0].Legs[0].Address(FourWire); address != (lmr.Address{}) {
		t.Errorf("the leg's address is %+v", address)
	}
}

func TestEveryFourWireKeyReachesThePort(t *testing.T) {
	folder := t.TempDir()
	site, err := Parse(filepath.Join(folder, "site.yaml"), []byte(`version: 1
racks:
  - name: shop
    modules:
      - name: one
        type: fourwire
        audio: {device: hw, input: "pipe:in", output: "pipe:out", rate: 16000, channels: 4, channel: 3, buffer: 60ms}
        ptt: {type: tone}
        cor: {type: serial, device: tty, pin: dcd, invert: true}
        duplex: true
        receive: {gain: 1, agc: true, high_pass: false, threshold: -30dBFS, ctcss: 103.5Hz, debounce: 2ms, hang: 3ms,
          look_back: 4ms, squelch_tail: 5ms, blanking: 6ms, dtmf: false}
        transmit: {gain: 2, agc: true, key_up: 7ms, hang: 8ms, time_limit: 1m, ctcss: 67, ctcss_level: -20 dB, reverse_burst: true}
        tone_remote: {guard: 2325, function: 1750, level: -6, guard_time: 130ms, function_time: 50ms}
        mdc: {decode: true, encode: true, encode_end: true, decimal: true, level: -11}
        station_id: {text: AB1, every: 2m, always: true, wpm: 25, tone: 900, level: -17}
        steering: {type: cm108, device: hid, pins: [gpio1, gpio4], invert: true, program: [./tune, -v], settle: 9ms}
talkgroups:
  - {id: 1, radio: {modules: one, channel: {pattern: 01, arguments: [007], function_tone: 1850}}}
`))
	if err != nil {
		t.Fatal(err)
	}
	const ms = time.Millisecond
	want := fourwire.Options{
		Audio: fourwire.Audio{
			Device: "hw", Input: "pipe:" + filepath.Join(folder, "in"), Output: "pipe:" + filepath.Join(folder, "out"),
			Rate: 16000, Channels: 4, Channel: 3, Buffer: 60 * ms,
		},
		PTT: fourwire.Lead{Type: fourwire.Tone}, COR: fourwire.Lead{Type: fourwire.Serial, Device: "tty", Pin: "dcd", Invert: true},
		Duplex: true,
		Receive: fourwire.Receive{
			Gain: 1, AGC: true, Threshold: -30, CTCSS: 103.5, Debounce: 2 * ms, Hang: 3 * ms, LookBack: 4 * ms, SquelchTail: 5 * ms, Blanking: 6 * ms,
		},
		Transmit: fourwire.Transmit{
			Gain: 2, AGC: true, KeyUp: 7 * ms, Hang: 8 * ms, TimeLimit: time.Minute, CTCSS: 67, CTCSSLevel: -20, ReverseBurst: true,
		},
		ToneRemote: fourwire.ToneRemote{Guard: 2325, Function: 1750, Level: -6, GuardTime: 130 * ms, FunctionTime: 50 * ms},
		MDC:        fourwire.MDC{Decode: true, Encode: true, EncodeEnd: true, Decimal: true, Level: -11},
		StationID:  fourwire.StationID{Text: "AB1", Every: 2 * time.Minute, Always: true, WPM: 25, Tone: 900, Level: -17},
		Steering: fourwire.Steering{
			Type: fourwire.CM108, Device: "hid", Pins: []string{"gpio1", "gpio4"}, Invert: true,
			Program: []string{filepath.Join(folder, "tune"), "-v"}, Settle: 9 * ms,
		},
	}
	if got := site.Racks[0].Modules[0].FourWireOptions(); !reflect.DeepEqual(got, want) {
		t.Errorf(" got %+v\nwant %+v", got, want)
	}
	channel := fourwire.Channel{Pattern: "01", Arguments: []string{"007"}, FunctionTone: 1850}
	if got := site.TalkGroups[0].Legs[0].FourWireChannel(); !reflect.DeepEqual(got, channel) {
		t.Errorf("the channel is %+v", got)
	}
}

func TestFourWireErrorsNameLineCauseAndCure(t *testing.T) {
	const audio, gain, leg = `{device: "usb:a-1"}`, "gain: 0", "[one]}"
	key := func(text string) string { return gain + "\n        " + text }
	for _, c := range []struct{ from, to, want string }{
		{"        audio: " + audio + "\n", "", `:5: modules: "audio" is missing`},
		{audio, "{rate: 8000}", ":7: audio.device: the port has no sound device; choose one that roipd devices lists"},
		{audio, `{device: "wav:a.wav"}`, ":7: audio.device: one file cannot be both input and output"},
		{audio, `{input: "wav:"}`, ":7: audio: a file has no path"},
		{audio, `{input: "wav:a", channels: 2, channel: 2}`, ":7: audio.channel: a WAV file is taken as one channel"},
		{audio, "{device: a, rate: 96000}", ":7: audio.rate: 96000 is out of range; choose from 8000 to 48000"},
		{audio, "{device: a, channel: 2}", ":7: audio.channel: there is no channel 2 of 1"},
		{audio, `{device: "usb:a-2"}`, ":10: audio.channel: module one on line 5 plays on channel 1 of usb:a-2 too"},
		{audio, `{device: "usb:a-2", channels: 2, channel: 2}`, ":10: audio: module one on line 5 opens the same device with other settings"},
		{gain, "gain: 41", ":9: receive.gain: 41 is out of range; choose from -40 to 40"},
		{gain, "threshold: loud", `:9: threshold: "loud" is not a level`},
		{gain, "threshold: NaN", ":9: receive.threshold: NaN is out of range"},
		{gain, "ctcss: 1A", `:9: ctcss: "1A" is not a frequency`},
		{gain, "squelch_tail: 80ms", ":9: receive.squelch_tail: vox cannot tell a squelch tail from speech"},
		{gain, "lookback: 1s", `:9: unknown key "lookback"; did you mean "look_back"?`},
		{gain, key("listen: 5000"), `:10: a fourwire module has no key "listen"`},
		{gain, key("cor: {type: ctcss}"), ":8: receive.ctcss: there is no tone to detect"},
		{gain, key("ptt: {type: vox}"), `:10: type: "vox" is not known; use one of: none`},
		{gain, key("ptt: {pin: rts}"), ":10: ptt.type: none has no device, pin or polarity"},
		{gain, key("ptt: {type: serial}"), ":10: ptt.device: the lead has no device"},
		{gain, key("ptt: {type: serial, device: a, pin: cts}"), `:10: ptt.pin: "cts" is not a pin for it; write rts or dtr`},
		{gain, key("ptt: {type: serial, device: /dev/ttyS0, pin: rts}"), ":11: ptt: module one on line 5 drives a PTT or steering pin of this port too"},
		{gain, key("steering: {device: a, pins: [1, 1]}"), ":10: steering.pins: that pin is used twice"},
		{gain, key(`steering: {program: [""]}`), ":10: steering.program: it has no name"},
		{gain, key("steering: {device: a, pins: [1, 2]}"), `:15: channel.pattern: module one has 2 steering pins, and the pattern is ""`},
		{gain, key("steering: {program: tune}"), ":15: channel.arguments: module one has a steering program, and there are 0"},
		{gain, key("tone_remote: {function: 2150}"), ":10: tone_remote.function: it is too close to the guard tone"},
		{gain, key("station_id: {text: A+B}"), ":10: station_id.text: '+' has no Morse code"},
		{leg, "[one], channel: {pattern: 1}}", ":14: channel.pattern: no module of the leg has steering pins"},
		{leg, "[one], channel: {arguments: 1}}", ":14: channel.arguments: no module of the leg has a steering program"},
		{leg, "[one], channel: {function_tone: 1850}}", ":14: channel.function_tone: no module of the leg is keyed by tones"},
		{leg, "[two]}", ":15: module two (fourwire) carries one talk group, and the leg on line 14 has it"},
	} {
		_, err := Parse("site.yaml", []byte(strings.Replace(portSample, c.from, c.to, 1)))
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %q:\n got %v\nwant %s", c.to, err, c.want)
		}
	}
}
