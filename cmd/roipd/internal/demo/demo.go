// Package demo runs a rack and the equipment round it on loopback. Everything between them crosses real sockets.
package demo

import (
	"bytes"
	"context"
	_ "embed" // the speech, which espeak-ng made for this project
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/client"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/cmd/roipd/internal/replay"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/homebrew"
	"github.com/roipd/roipd/rack"
)

var (
	//go:embed field.wav
	fieldSpeech []byte
	//go:embed dispatch.wav
	dispatchSpeech []byte
)

const (
	holeAfter  = 1300 * time.Millisecond
	holeLength = 2 * time.Second
	// worstLevel is the loss of energy, in dB, at which a call counts as not having come through.
	worstLevel = -6
)

// A Step is one thing that happened.
type Step struct {
	What string `json:"what"`
	// The rest is set for a call.
	Source  bridge.RadioID `json:"source,omitempty"`
	Alias   string         `json:"alias,omitempty"`
	Frames  int            `json:"frames,omitempty"`
	LevelDB float64        `json:"level_db,omitempty"`
	Note    string         `json:"note,omitempty"`
	WAV     string         `json:"wav,omitempty"`
}

func (s Step) String() string {
	if s.WAV == "" {
		return s.What
	}
	text := fmt.Sprintf("\n%s\n  heard radio %d", s.What, s.Source)
	if s.Source == 0 {
		text = fmt.Sprintf("\n%s\n  heard a radio with no ID", s.What)
	}
	if s.Alias != "" {
		text += fmt.Sprintf(" %q", s.Alias)
	}
	text += fmt.Sprintf(" for %.2f s, level %+.1f dB", (time.Duration(s.Frames) * codec.FrameDuration).Seconds(), s.LevelDB)
	if s.Note != "" {
		text += "; " + s.Note
	}
	return text + "\n  " + s.WAV
}

// A listener is a client and what it hears.
type listener struct {
	*client.Client
	*ear
	tunnel *tunnel
}

type demo struct {
	ctx     context.Context
	folder  string
	log     *slog.Logger
	report  func(Step)
	closers []func()

	repeater, gateway         *replay.Station
	onAir                     *ear
	console, repairing, plain listener
}

// Run runs the demo, and leaves its config and what was heard in folder.
func Run(ctx context.Context, folder string, log *slog.Logger, report func(Step)) error {
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return files.About(folder, err)
	}
	d := &demo{ctx: ctx, folder: folder, log: log, report: report, onAir: newEar()}
	defer func() {
		for _, closer := range slices.Backward(d.closers) {
			closer()
		}
	}()
	for _, step := range []func() error{d.start, d.dmrToRTP, d.rtpToDMR, d.p25ToDMR, d.hole, d.fourWire, d.failover, d.fallback, d.mototrbo} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (d *demo) start() error {
	p, err := freePorts()
	if err != nil {
		return err
	}
	var failures [3]error
	d.console, failures[0] = d.listen(client.Options{Rack: loopback(p.console).String(), Exact: true}, false)
	d.repairing, failures[1] = d.listen(client.Options{}, true)
	d.plain, failures[2] = d.listen(client.Options{NoRepair: true}, true)
	if err := errors.Join(failures[:]...); err != nil {
		return err
	}
	site, path, err := writeSite(d.folder, p, d.console.Addr(), d.repairing.tunnel.port.Addr(), d.plain.tunnel.port.Addr())
	if err != nil {
		return err
	}
	r, err := rack.Start(site, rack.Options{Log: d.log, Version: "demo"})
	if err != nil {
		return err
	}
	d.closers = append(d.closers, r.Close)
	d.report(Step{What: fmt.Sprintf("A rack is running on loopback, from %s.", path)})
	return d.linkRadios(p)
}

func (d *demo) listen(options client.Options, throughTunnel bool) (l listener, err error) {
	options.Listen, options.Log = loopback(0), d.log
	if l.Client, err = client.Open(options); err != nil {
		return l, err
	}
	ctx, cancel := context.WithCancel(d.ctx)
	d.closers = append(d.closers, l.Close, cancel)
	l.ear = newEar()
	go l.follow(l.Listen(ctx))
	if throughTunnel {
		if l.tunnel, err = newTunnel(l.Addr(), d.log); err == nil {
			d.closers = append(d.closers, l.tunnel.port.Close)
		}
	}
	return l, err
}

func (d *demo) linkRadios(p ports) (err error) {
	air := bridge.NewGroup(bridge.GroupOptions{Codecs: transcode.Software{}, NewAlarm: link.NewAlarm})
	air.Join(bridge.MemberOptions{NoCatchUp: true}).Listen(d.onAir, time.Now())
	transmitter := air.Join(bridge.MemberOptions{})
	d.closers = append(d.closers, func() { air.Close(time.Now()) })
	d.repeater, err = replay.Dial(d.ctx, replay.Target{
		Type: configs.DMRMaster, Address: loopback(p.master).String(), Password: password, Log: d.log,
		Heard: homebrew.NewTap(func(lmr.Address, bool) *bridge.Member { return transmitter }),
	})
	if err != nil {
		return err
	}
	d.closers = append(d.closers, d.repeater.Close)
	d.report(Step{What: fmt.Sprintf("DMR repeater %d has logged in on UDP port %d.", replay.DefaultID, p.master)})
	d.gateway, err = replay.Dial(d.ctx, replay.Target{Type: configs.P25Reflector, Address: loopback(p.reflector).String(), Log: d.log})
	if err != nil {
		return err
	}
	d.closers = append(d.closers, d.gateway.Close)
	d.report(Step{What: fmt.Sprintf("A P25 gateway has linked on UDP port %d.", p.reflector)})
	return nil
}

func open(speech []byte) *files.VoiceReader {
	reader, err := files.NewVoiceReader(bytes.NewReader(speech), codec.L16)
	if err != nil {
		panic(err) // it is built in
	}
	return reader
}

// result saves and reports what an ear heard of the speech.
func (d *demo) result(e *ear, speech []byte, file string, step Step) error {
	call, frames, err := e.take(d.ctx)
	if err != nil {
		return fmt.Errorf("%s: %w", step.What, err)
	}
	var said []codec.Samples
	for frame, reader := (codec.Samples{}), open(speech); reader.Read(&frame) == nil; {
		said = append(said, frame)
	}
	step.Source, step.Alias, step.Frames, step.LevelDB = call.Source, call.Alias, len(frames), levelChange(said, frames)
	step.WAV = filepath.Join(d.folder, file)
	if err := save(step.WAV, frames); err != nil {
		return err
	}
	if d.report(step); step.LevelDB < worstLevel {
		return fmt.Errorf("%s: the speech did not come through", step.What)
	}
	return nil
}

// settle lets the other listeners finish the call, and forgets what they heard.
func (d *demo) settle(ears ...*ear) error {
	for _, e := range ears {
		if _, _, err := e.take(d.ctx); err != nil {
			return err
		}
	}
	return nil
}

func (d *demo) dmrToRTP() error {
	_, err := d.repeater.Speak(d.ctx, open(fieldSpeech), codec.L16, lmr.Address{TalkGroup: dmrGroup, Slot: 1},
		bridge.CallInfo{Source: 3100104, Alias: "Engine 4"})
	if err == nil {
		err = d.result(d.console.ear, fieldSpeech, "1-dmr-to-rtp.wav", Step{What: "DMR to RTP: a radio calls, and the console hears G.711"})
	}
	if err != nil {
		return err
	}
	return d.settle(d.repairing.ear, d.plain.ear)
}

func (d *demo) rtpToDMR() error {
	err := d.console.Talk(d.ctx, bridge.CallInfo{Source: 3100001, Alias: "Dispatch"}, open(dispatchSpeech))
	if err == nil {
		err = d.result(d.onAir, dispatchSpeech, "2-rtp-to-dmr.wav", Step{What: "RTP to DMR: the console answers, and the repeater sends it"})
	}
	if err != nil {
		return err
	}
	return d.settle(d.repairing.ear, d.plain.ear)
}

func (d *demo) p25ToDMR() error {
	_, err := d.gateway.Speak(d.ctx, open(fieldSpeech), codec.L16, lmr.Address{TalkGroup: p25Group}, bridge.CallInfo{Source: 7100401})
	if err == nil {
		err = d.result(d.onAir, fieldSpeech, "3-p25-to-dmr.wav", Step{What: "P25 to DMR: converted by vocoder parameters, never through PCM"})
	}
	if err != nil {
		return err
	}
	return d.settle(d.console.ear, d.repairing.ear, d.plain.ear)
}

func (d *demo) hole() error {
	defer time.AfterFunc(holeAfter, func() {
		d.repairing.tunnel.enter(holeLength)
		d.plain.tunnel.enter(holeLength)
	}).Stop()
	before := d.plain.Stats()
	microphone := open(dispatchSpeech)
	if err := d.console.Talk(d.ctx, bridge.CallInfo{Source: 3100001, Alias: "Dispatch"}, microphone); err != nil {
		return err
	}
	missed := microphone.Frames - (d.plain.Stats().Received - before.Received)
	err := d.result(d.plain.ear, dispatchSpeech, "4-hole-without-repair.wav", Step{
		What: "A 2 s hole in the link, without repair", Note: fmt.Sprintf("%d frames are lost", missed),
	})
	if err != nil {
		return err
	}
	stats := d.repairing.Stats()
	return d.result(d.repairing.ear, dispatchSpeech, "5-hole-with-repair.wav", Step{
		What: "The same hole with repair: a pause, then every word, a little fast",
		Note: fmt.Sprintf("%d frames were sent again, %d are lost", stats.Repaired, stats.Concealed),
	})
}
