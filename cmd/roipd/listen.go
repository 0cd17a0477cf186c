package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/client"
	"github.com/roipd/roipd/bridge/quality"
	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/cmd/roipd/internal/replay"
	"github.com/roipd/roipd/cmd/roipd/internal/speaker"
	"github.com/roipd/roipd/codec"
)

// statusFrames is how often the state of a call is shown: five times a second.
const statusFrames = 10

func listenCommand() *cli.Command {
	return &cli.Command{
		Name: "listen", Usage: "hear a talk group on the speaker or into a WAV, asking again for what is lost",
		Description: "Say where to listen with -c, or with --on and, for a rack on another host, --from.",
		Flags: streamFlags(
			&cli.StringFlag{Name: "on", Usage: "the `[HOST:]PORT` or multicast group that the rack sends to"},
			&cli.StringFlag{Name: "from", Usage: "the `HOST:PORT` of the rack's rtp entry"},
			&cli.StringFlag{Name: "repair", Usage: "the entry's repair `HOST:PORT`", DefaultText: "where the call comes from"},
			&cli.StringFlag{Name: "interface", Usage: "join a multicast group on the interface with this `ADDRESS`"},
			keyFlag(),
			&cli.StringFlag{Name: "out", Aliases: []string{"o"}, Usage: "write the calls to this WAV `FILE` instead of the speaker"},
			&cli.StringFlag{Name: "device", Usage: "play on this ALSA `DEVICE`, even with --out"},
			&cli.BoolFlag{Name: "exact", Usage: "record every frame as it was sent: no pause at a hole, no catching up"},
			&cli.BoolFlag{Name: "no-repair", Usage: "conceal what is lost, as other receivers do"},
			&cli.DurationFlag{Name: "limit", Usage: "the longest hole to wait for, up to 10s", DefaultText: "5s"},
			&cli.UintFlag{Name: "calls", Usage: "stop after `N` calls", DefaultText: "never"},
			&cli.DurationFlag{Name: "for", Usage: "stop after this long", DefaultText: "never"},
			&cli.BoolFlag{Name: "json", Usage: "print a line of JSON at each start and end, five a second between, and when the floor changes"},
		),
		Before: wantRanges, Action: listen,
	}
}

func listenOptions(c *cli.Context) (options client.Options, err error) {
	if c.IsSet("config") == c.IsSet("on") {
		return options, wrongCall(c, "say where to listen, with either -c FILE or --on PORT")
	}
	options = client.Options{
		Rack: c.String("from"), Repair: c.String("repair"),
		Limit: c.Duration("limit"), NoRepair: c.Bool("no-repair"), Exact: c.Bool("exact"),
	}
	switch {
	case options.Limit < 0 || options.Limit > client.MaxLimit:
		return options, wrongCall(c, "--limit must be at most 10s")
	case options.Exact && (!c.IsSet("out") || c.IsSet("device")):
		return options, wrongCall(c, "--exact is for recording: give --out, and no --device")
	}
	on := c.String("on")
	if c.IsSet("config") {
		stream, err := chooseStream(c)
		if err != nil {
			return options, err
		}
		on, options.SRTP = stream.To, stream.Options.SRTP
		if entry := stream.Options; entry.Listen.Port() != 0 && !entry.Listen.Addr().IsMulticast() && options.Rack == "" {
			options.Rack = replay.Reachable(entry.Listen).String()
		}
		if repair := stream.Options.Repair.Listen; repair.IsValid() && !repair.Addr().IsUnspecified() && options.Repair == "" {
			options.Repair = repair.String()
		}
		if options.Allow = stream.Racks; len(stream.Racks) > 0 && !c.IsSet("repair") {
			options.Repair = "" // whichever rack sends the call is asked
		}
		if local := stream.Options.Multicast.Local; local.IsLoopback() {
			options.Interface = local
		}
	}
	if options.Listen, err = localPort(on, options.Rack != "" || options.Repair != ""); err != nil {
		return options, wrongCall(c, "cannot listen on %q; give an IP address and a port, or a port", on)
	}
	if c.IsSet("interface") {
		if options.Interface, err = netip.ParseAddr(c.String("interface")); err != nil {
			return options, wrongCall(c, "--interface must be an IP address of this host")
		}
	}
	options.SRTP, err = chooseKey(c, options.SRTP)
	return options, err
}

// localPort puts a bare port on loopback, unless a rack has been named that may be elsewhere.
func localPort(text string, anyAddress bool) (netip.AddrPort, error) {
	if _, err := strconv.Atoi(text); err == nil && anyAddress {
		text = "0.0.0.0:" + text
	} else if err == nil {
		text = "127.0.0.1:" + text
	}
	return netip.ParseAddrPort(text)
}

func listen(c *cli.Context) error {
	options, err := listenOptions(c)
	if err != nil {
		return err
	}
	l := &listener{c: c, terminal: terminal(c)}
	if path := c.String("out"); path != "" {
		if l.file, err = files.CreateVoice(path, codec.L16); err != nil {
			return err
		}
		defer l.file.Discard()
	}
	if l.file == nil || c.IsSet("device") {
		if l.speaker, err = speaker.Open(c.String("device")); err != nil {
			return err
		}
		defer l.speaker.Close()
	}
	log, flush, err := openLog(c)
	if err != nil {
		return err
	}
	defer flush()
	options.Log, options.Network = log, networkOf(c)
	if l.client, err = client.Open(options); err != nil {
		return err
	}
	defer l.client.Close()
	ctx, cancel := context.WithCancel(c.Context)
	defer cancel()
	if c.IsSet("for") {
		defer time.AfterFunc(c.Duration("for"), cancel).Stop()
	}
	events := l.client.Listen(ctx)
	log.Info("listening", "on", options.Listen.String())
	err = l.follow(events)
	if l.file != nil {
		err = errors.Join(err, l.file.Save())
	}
	return err
}

type listener struct {
	c        *cli.Context
	client   *client.Client
	file     *files.VoiceWriter
	speaker  speaker.Speaker
	terminal io.Writer

	frames  int
	talkers int // that hold the floor
	started time.Time
	before  client.Stats // at the end of the last call
}

// heard is the state of a call, as listen prints it.
type heard struct {
	Event        string         `json:"event"`
	TalkGroup    bridge.GroupID `json:"talkgroup"`
	Source       bridge.RadioID `json:"source"`
	Alias        string         `json:"alias"`
	Emergency    bool           `json:"emergency"`
	Announcement bool           `json:"announcement"`
	Seconds      float64        `json:"seconds"`
	Received     int            `json:"received"`
	Holes        int            `json:"holes"`
	Repaired     int            `json:"repaired"`
	Concealed    int            `json:"concealed"`
	Backlog      float64        `json:"backlog_seconds"`
	// Quality is given at the end of a call.
	Quality quality.Report `json:"quality,omitzero"`
}

func (l *listener) follow(events <-chan client.Event) (err error) {
	calls := uint(0)
	for event := range events {
		switch event.Kind {
		case client.Start:
			l.frames, l.started = 0, time.Now()
			err = l.show("start", event.Call)
		case client.Voice:
			err = l.play(&event)
		case client.Floor:
			err = l.showFloor(&event)
		case client.End:
			err = l.show("end", event.Call)
			l.before = l.client.Stats()
			calls++
		}
		if err != nil || calls > 0 && calls == l.c.Uint("calls") {
			break
		}
	}
	return err
}

func (l *listener) play(event *client.Event) error {
	if l.file != nil {
		l.file.AddSamples(&event.Samples)
	}
	if l.speaker != nil {
		if err := l.speaker.Play(&event.Samples); err != nil {
			return err
		}
	}
	if l.frames++; l.frames%statusFrames == 0 {
		return l.show("voice", event.Call)
	}
	return nil
}

func (l *listener) show(event string, call bridge.CallInfo) error {
	stats := l.client.Stats()
	h := heard{
		Event: event, TalkGroup: call.Destination, Source: call.Source, Alias: call.Alias, Emergency: call.Emergency,
		Announcement: call.Announcement,
		Seconds:      time.Since(l.started).Round(time.Millisecond).Seconds(),
		Received:     stats.Received - l.before.Received, Holes: stats.Holes - l.before.Holes,
		Repaired: stats.Repaired - l.before.Repaired, Concealed: stats.Concealed - l.before.Concealed,
		Backlog: stats.Backlog.Seconds(),
	}
	if event == "end" {
		h.Quality = l.client.Quality()
	}
	if l.c.Bool("json") {
		return printResult(l.c, h, "")
	}
	l.clearStatus()
	switch {
	case event == "start":
		return printResult(l.c, nil, "%s  %s is talking", time.Now().Format(time.TimeOnly), h.talker())
	case event == "end":
		return printResult(l.c, nil, "%s  %s: %s", time.Now().Format(time.TimeOnly), h.talker(), h.figures())
	case l.terminal != nil:
		_, _ = fmt.Fprintf(l.terminal, "          %s, %.1f s behind", h.figures(), h.Backlog)
	}
	return nil
}

func (l *listener) clearStatus() {
	if l.terminal != nil {
		_, _ = io.WriteString(l.terminal, "\r\x1b[K")
	}
}

// heardFloor is who has the floor, as listen prints it.
type heardFloor struct {
	Event        string           `json:"event"`
	Talkers      []bridge.RadioID `json:"talkers"`
	Emergency    bool             `json:"emergency"`
	Announcement bool             `json:"announcement"`
}

// showFloor leaves a lone talker to the start and end of its call.
func (l *listener) showFloor(event *client.Event) error {
	if l.c.Bool("json") {
		return printResult(l.c, heardFloor{"floor", append([]bridge.RadioID{}, event.Talkers...), event.Call.Emergency, event.Call.Announcement}, "")
	}
	var names []string
	for _, id := range event.Talkers {
		names = append(names, radioName(id))
	}
	news, before := "talking now: "+strings.Join(names, ", "), l.talkers
	if l.talkers = len(names); event.Call.Announcement {
		news = "an announcement from " + names[0] + "; nobody may interrupt"
	} else if len(names) == 0 || len(names) == 1 && before < 2 {
		return nil
	}
	l.clearStatus()
	return printResult(l.c, nil, "%s  %s", time.Now().Format(time.TimeOnly), news)
}

func radioName(id bridge.RadioID) string {
	if id == 0 {
		return "a talker with no ID"
	}
	return fmt.Sprintf("radio %d", id)
}

func (h heard) talker() string {
	name := radioName(h.Source)
	if h.Alias != "" {
		name += fmt.Sprintf(" %q", h.Alias)
	}
	if h.Emergency {
		name += " (EMERGENCY)"
	}
	if h.Announcement {
		name += " (ANNOUNCEMENT)"
	}
	return name
}

func (h heard) figures() string {
	return fmt.Sprintf("%.1f s, %s, %s repaired, %d concealed", h.Seconds, plural(h.Holes, "hole"), plural(h.Repaired, "frame"), h.Concealed)
}
