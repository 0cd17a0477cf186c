package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/cmd/roipd/internal/story"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
)

const usualRows = 50

func searchFlags(more ...cli.Flag) []cli.Flag {
	return operatorFlags(append([]cli.Flag{
		&cli.StringFlag{Name: "from", Usage: `from this ` + "`TIME`" + ` on: 2026-03-01, "2026-03-01 06:00", or an age such as 2h or 7d`},
		&cli.StringFlag{Name: "to", Usage: "before this `TIME`"},
		&cli.Uint64Flag{Name: "talkgroup", Aliases: []string{"t"}, Usage: "only the talk group with this `ID`", DefaultText: "all", Base: 10},
		&cli.StringFlag{Name: "text", Usage: "only what has these `WORDS` in a name, an alias or a text"},
	}, more...)...)
}

func radioFilterFlag() cli.Flag {
	return &cli.Uint64Flag{Name: "radio", Usage: "only the radio with this `ID`", DefaultText: "all", Base: 10}
}

// parseMoment takes a time without a zone for local time.
func parseMoment(text string, now time.Time) (time.Time, bool) {
	if age := configs.Age(0); age.UnmarshalText([]byte(text)) == nil && age > 0 {
		return now.Add(-time.Duration(age)), true
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		if moment, err := time.ParseInLocation(layout, strings.Replace(text, " ", "T", 1), now.Location()); err == nil {
			return moment, true
		}
	}
	return time.Time{}, text == ""
}

// beginSearch reads the flags, and finds a rack.
func beginSearch(c *cli.Context) (client api.Client, search api.Search, err error) {
	for name, moment := range map[string]*time.Time{"from": &search.From, "to": &search.To} {
		var ok bool
		if *moment, ok = parseMoment(c.String(name), time.Now()); !ok {
			return client, search, wrongCall(c, `--%s: %q is not a time such as 2026-03-01, "2026-03-01 06:00" or 2h`, name, c.String(name))
		}
	}
	for _, name := range []string{"talkgroup", "radio", "limit"} {
		if c.IsSet(name) && (c.Uint64(name) == 0 || c.Uint64(name) > math.MaxInt32 && name != "radio" || c.Uint64(name) > math.MaxUint32) {
			return client, search, wrongCall(c, "--%s: %d is out of range", name, c.Uint64(name))
		}
	}
	search.TalkGroup, search.Radio = bridge.GroupID(c.Uint64("talkgroup")), bridge.RadioID(c.Uint64("radio"))
	search.Text, search.Kind, search.Limit = c.String("text"), api.EventKind(c.String("kind")), int(c.Uint64("limit"))
	client, _, _, err = reach(c)
	return client, search, err
}

func warnMissing(c *cli.Context, racks []string) {
	if len(racks) > 0 {
		warn(c, "no answer from %s; what only that has is left out", oneLine(strings.Join(racks, ", ")))
	}
}

// readPages gathers up to the search's limit, or usualRows. page returns its items and the next page.
func readPages[T any](c *cli.Context, search api.Search, page func(api.Search) (items []T, next string, missing []string, err error)) ([]T, error) {
	all, wanted := []T{}, cmp.Or(search.Limit, usualRows)
	for {
		search.Limit = min(wanted-len(all), api.MaxPage)
		items, next, missing, err := page(search)
		if all, search.Page = append(all, items...), next; err != nil || next == "" || len(all) == wanted {
			if warnMissing(c, missing); next != "" && !c.IsSet("limit") {
				warn(c, "these are the newest %d; --limit shows more", wanted)
			}
			return all, err
		}
	}
}

// A listing is a table of users' text, each cell on one line.
type listing struct {
	text  strings.Builder
	table *tabwriter.Writer
}

func (l *listing) row(cells ...any) {
	if l.table == nil {
		l.table = tabwriter.NewWriter(&l.text, 0, 0, 2, ' ', 0)
	}
	words := make([]string, len(cells))
	for i, cell := range cells {
		words[i] = oneLine(fmt.Sprint(cell))
	}
	_, _ = fmt.Fprintln(l.table, strings.Join(words, "\t")) // it writes to memory
}

func (l *listing) String() string {
	_ = l.table.Flush() // it writes to memory
	var trimmed []string
	for line := range strings.Lines(l.text.String()) {
		trimmed = append(trimmed, strings.TrimRight(line, " \n"))
	}
	return strings.Join(trimmed, "\n")
}

func callsCommand() *cli.Command {
	return &cli.Command{
		Name: "calls", Usage: "search the whole site's calls, newest first, or export them", Before: wantArguments,
		Flags: searchFlags(radioFilterFlag(), &cli.BoolFlag{Name: "csv", Usage: "print CSV"},
			&cli.BoolFlag{Name: "missed", Usage: "only calls of which a listener lost some, and talks that were refused"},
			&cli.BoolFlag{Name: "carried", Usage: "leave out the talks that were refused"},
			&cli.Uint64Flag{Name: "limit", Usage: "at most `N` calls", DefaultText: "50 in a table, all in CSV or JSON", Base: 10}),
		Action: searchCalls,
	}
}

func searchCalls(c *cli.Context) error {
	if c.Bool("csv") && c.Bool("json") {
		return wrongCall(c, "choose --csv or --json")
	}
	client, search, err := beginSearch(c)
	if err != nil {
		return err
	}
	search.Missed, search.Carried = c.Bool("missed"), c.Bool("carried")
	for _, format := range []string{"csv", "json"} {
		if c.Bool(format) {
			missing, err := client.ExportCalls(c.Context, search, format, c.App.Writer)
			if warnMissing(c, missing); errors.Is(err, io.ErrUnexpectedEOF) {
				return errors.New("the export is cut short, since a rack stopped answering; make it again")
			}
			return err
		}
	}
	calls, err := readPages(c, search, func(s api.Search) ([]api.CallRecord, string, []string, error) {
		page, err := client.Records(c.Context, s)
		return page.Calls, page.Next, page.Missing, err
	})
	if err != nil {
		return err
	}
	var table listing
	table.row("STARTED", "SECONDS", "TALK GROUP", "TALKER", "REPAIRED", "LOST", "END", "ID", "")
	for _, call := range calls {
		talker := call.Member
		if call.Source != 0 {
			talker = strings.TrimSpace(fmt.Sprint(call.Source, " ", cmp.Or(call.Name, call.Alias)))
		}
		called := fmt.Sprint(call.TalkGroup, " ", call.TalkGroupName)
		if call.Private {
			called = fmt.Sprint("private, to ", call.Destination)
		}
		table.row(call.Started.Local().Format(time.DateTime), fmt.Sprintf("%.1f", call.Seconds), called,
			talker, call.Repaired, call.Concealed, call.Reason, call.ID, callMarks(call))
	}
	return printResult(c, nil, "%s", &table)
}

func callMarks(call api.CallRecord) string {
	var marks []string
	for mark, is := range map[string]bool{
		"EMERGENCY": call.Emergency, "announcement": call.Announcement, "encrypted": call.Encrypted, "recorded": call.RecordedSeconds > 0,
		"REFUSED": call.Refused, "spliced": call.Splices > 0, "MISSED": !call.Refused && slices.ContainsFunc(call.Deliveries, api.Delivery.HasLoss),
	} {
		if is {
			marks = append(marks, mark)
		}
	}
	slices.Sort(marks)
	return strings.Join(marks, ", ")
}

func airtimeCommand() *cli.Command {
	return &cli.Command{
		Name: "airtime", Usage: "sum the whole site's calls by agency and talk group", Before: wantArguments,
		Flags: searchFlags(radioFilterFlag()),
		Action: func(c *cli.Context) error {
			client, search, err := beginSearch(c)
			if err != nil {
				return err
			}
			airtime, err := client.Airtime(c.Context, search)
			if err != nil {
				return err
			}
			warnMissing(c, airtime.Missing)
			var table listing
			length := func(u api.Usage) time.Duration {
				return time.Duration(u.Seconds * float64(time.Second)).Round(100 * time.Millisecond)
			}
			table.row("AGENCY", "TALK GROUP", "CALLS", "AIRTIME")
			for _, agency := range airtime.Agencies {
				table.row(cmp.Or(agency.Agency, "-"), "all", agency.Calls, length(agency.Usage))
				for _, g := range airtime.TalkGroups {
					if g.Agency == agency.Agency {
						table.row("", fmt.Sprint(g.TalkGroup, " ", g.Name), g.Calls, length(g.Usage))
					}
				}
			}
			return printResult(c, airtime, "%s", &table)
		},
	}
}

func historyCommand() *cli.Command {
	return &cli.Command{
		Name: "history", Usage: "search the whole site's failovers, fallbacks and alarms, newest first", Before: wantArguments,
		Flags: searchFlags(
			&cli.StringFlag{Name: "kind", Usage: "only this `KIND`: failover, unit_fallback, unit_unheard, unit_returned, alarm_raised or alarm_cleared"},
			&cli.Uint64Flag{Name: "limit", Usage: "at most `N` entries", DefaultText: "50", Base: 10}),
		Action: func(c *cli.Context) error {
			client, search, err := beginSearch(c)
			if err != nil {
				return err
			}
			entries, err := readPages(c, search, func(s api.Search) ([]api.LogEntry, string, []string, error) {
				page, err := client.Log(c.Context, s)
				return page.Entries, page.Next, page.Missing, err
			})
			if err != nil {
				return err
			}
			var table listing
			table.row("TIME", "KIND", "RACK", "TALK GROUP", "SUBJECT", "TEXT")
			for _, e := range entries {
				group := "-"
				if e.TalkGroup != 0 {
					group = fmt.Sprint(e.TalkGroup)
				}
				table.row(e.Time.Local().Format(time.DateTime), e.Kind, e.Rack, group, cmp.Or(e.Subject, string(e.Alarm)), e.Text)
			}
			return printResult(c, entries, "%s", &table)
		},
	}
}

// saveDownload leaves no file, and no part of one, after a failure. The name "-" is standard output.
func saveDownload(c *cli.Context, path string, download func(api.Client, io.Writer) error) error {
	client, _, _, err := reach(c)
	if err != nil {
		return err
	} else if path == "-" {
		return download(client, c.App.Writer)
	}
	file, err := files.Create(path)
	if err != nil {
		return err
	}
	defer file.Discard()
	_ = file.Chmod(0o600) // not every file system has permissions
	if err := download(client, file); err != nil {
		return err
	}
	size, err := file.Seek(0, io.SeekCurrent)
	if err = cmp.Or(err, file.Sync()); err != nil {
		return files.About(path, err)
	}
	if err := file.Commit(); err != nil {
		return err
	}
	return printResult(c, map[string]any{"file": path, "bytes": size}, "%s: %d bytes", path, size)
}

func recordingCommand() *cli.Command {
	return &cli.Command{
		Name: "recording", Usage: `save a call's voice as a WAV file; "roipd calls" shows its ID`, ArgsUsage: "ID FILE", Before: wantArguments,
		Flags: operatorFlags(),
		Action: func(c *cli.Context) error {
			return saveDownload(c, c.Args().Get(1), func(client api.Client, to io.Writer) error {
				if record, err := client.Record(c.Context, c.Args().First()); err == nil && record.Splices > 0 { // an older rack has no such route
					warn(c, "%s", story.Splices(record.CallRecord))
				}
				return client.Recording(c.Context, c.Args().First(), to)
			})
		},
	}
}

func backupCommand() *cli.Command {
	return &cli.Command{
		Name: "backup", Usage: "save a consistent copy of a running rack's records", ArgsUsage: "FILE", Before: wantArguments,
		Flags: operatorFlags(),
		Action: func(c *cli.Context) error {
			return saveDownload(c, c.Args().First(), func(client api.Client, to io.Writer) error { return client.Backup(c.Context, to) })
		},
	}
}
