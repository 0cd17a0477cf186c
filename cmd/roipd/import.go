package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/lists"
	"github.com/roipd/roipd/rack"
	"github.com/roipd/roipd/rack/api"
)

// shownRadios is how many of the names that change are printed.
const shownRadios = 10

func importCommand() *cli.Command {
	return &cli.Command{
		Name: "import", Usage: "create talk groups, or name radio IDs, from a list that a shop has", ArgsUsage: "FILE", Before: wantArguments,
		Description: "It reads CSV, text, .xlsx and dvmhost's rules by their content. It goes through a running rack, or else\n" +
			"changes the rack's files. A dry run with --json, or with no config, prints the list's rows.",
		Flags: operatorFlags(
			&cli.BoolFlag{Name: "dry-run", Aliases: []string{"n"}, Usage: "show what would change, and change nothing"},
			&cli.StringFlag{Name: "module", Aliases: []string{"m"}, Usage: "the `NAME` of the module on which to create talk groups"},
			&cli.Uint64Flag{Name: "revision", Usage: "change the config only if it is still at the revision `N` of a dry run", DefaultText: "that of your last dry run", Base: 10},
			&cli.StringFlag{Name: "kind", Usage: "`group` or radio, if the list does not say"},
			&cli.StringFlag{Name: "encoding", Usage: "the `NAME` of the file's code page, as in windows-1250, if it is not Unicode"}),
		Action: importList,
	}
}

func readList(path string) ([]byte, error) {
	file := os.Stdin
	if path != "-" {
		var err error
		if file, err = os.Open(path); err != nil {
			return nil, err
		}
		defer file.Close() //nolint:errcheck // only read
	}
	// Pages that are never written cost nothing, while a buffer that grows leaves copies of itself behind.
	data := bytes.NewBuffer(make([]byte, 0, lists.MaxSize+1+bytes.MinRead))
	_, err := data.ReadFrom(io.LimitReader(file, lists.MaxSize+1))
	if data.Len() > lists.MaxSize {
		return nil, fmt.Errorf("it is larger than %d MiB; split it", lists.MaxSize>>20)
	}
	return data.Bytes(), err
}

func importList(c *cli.Context) error {
	path := c.Args().First()
	options := api.ImportOptions{DryRun: c.Bool("dry-run"), Module: c.String("module"), Kind: c.String("kind"), Encoding: c.String("encoding")}
	if kind := lists.Kind(options.Kind); kind != "" && kind != lists.Group && kind != lists.Radio {
		return wrongCall(c, "--kind: %q is neither group nor radio", kind)
	}
	if c.Uint64("revision") > math.MaxUint32 {
		return wrongCall(c, "--revision: %d is out of range", c.Uint64("revision"))
	}
	options.Revision = uint32(c.Uint64("revision"))
	data, err := readList(path)
	if err != nil {
		return files.About(path, err)
	}
	_, notInstalled := os.Stat(installedConfig)
	if options.DryRun && (c.Bool("json") || !c.IsSet("config") && !c.IsSet("url") && notInstalled != nil) {
		return printRows(c, data, options)
	}
	var result api.Import
	client, site, err := reachOrLoad(c)
	if err != nil {
		return err
	}
	if site == nil {
		if result, err = client.Import(c.Context, data, options); err != nil && !errors.As(err, new(api.Error)) {
			return fmt.Errorf("%s: %w; the rack may have taken it all the same, which --dry-run shows", path, err)
		}
	} else {
		config, wrongRack := ownRack(c, site)
		if wrongRack != nil {
			return wrongRack
		}
		result, err = rack.Import(c.Context, site, config, data, options)
	}
	if err != nil {
		return fmt.Errorf("%s: %w; nothing was changed", path, err)
	}
	reportSkipped(c, result)
	return printResult(c, result, "%s", describeImport(result, site != nil))
}

// reachOrLoad returns a client of a running rack or, if none runs on this server, the site.
func reachOrLoad(c *cli.Context) (api.Client, *configs.Site, error) {
	client, _, _, err := reach(c)
	if err == nil || c.IsSet("url") || errors.Is(err, errReported) || errors.As(err, new(usageError)) || errors.As(err, new(api.Error)) ||
		errors.Is(err, os.ErrPermission) || errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) {
		return client, nil, err
	}
	site, err := loadSite(c)
	return client, site, err
}

// ownRack is the one that was named, or else the first that has run on this server, or else the first.
func ownRack(c *cli.Context, site *configs.Site) (*configs.Rack, error) {
	for i := range site.Racks {
		if _, err := rack.Local(&site.Racks[i]); err == nil && !c.IsSet("rack") {
			return &site.Racks[i], nil
		}
	}
	return site.Rack(cmp.Or(c.String("rack"), string(site.Racks[0].Name)))
}

func printRows(c *cli.Context, data []byte, options api.ImportOptions) error {
	list, err := lists.Read(data, lists.Options{Kind: lists.Kind(options.Kind), Encoding: options.Encoding})
	if err != nil {
		return files.About(c.Args().First(), err)
	}
	result := api.Import{SkippedRows: list.Count, Notes: list.Notes}
	for _, skip := range list.Skipped {
		result.Skipped = append(result.Skipped, api.SkippedRow(skip))
	}
	if reportSkipped(c, result); c.Bool("json") {
		return printResult(c, append([]lists.Row{}, list.Rows...), "")
	}
	var table listing
	table.row("LINE", "ID", "KIND", "NAME", "")
	for _, row := range list.Rows {
		remarks := row.Host
		if row.Slot != 0 {
			remarks += fmt.Sprint(" slot ", row.Slot)
		}
		if row.IsOff {
			remarks += map[bool]string{true: " barred", false: " not active"}[row.Kind == lists.Radio]
		}
		table.row(row.Line, row.ID, row.Kind, row.Name, strings.TrimSpace(remarks))
	}
	return printResult(c, nil, "%s\n%s: %s, %d skipped; with -c, it shows what they would change", &table, list.Layout, plural(len(list.Rows), "row"), list.Count)
}

// reportSkipped writes in the form that editors can jump to.
func reportSkipped(c *cli.Context, result api.Import) {
	var text strings.Builder
	for _, skip := range result.Skipped {
		fmt.Fprintf(&text, "%s:%d: skipped: %s\n", c.Args().First(), skip.Line, oneLine(skip.Reason))
	}
	_, _ = io.WriteString(c.App.ErrWriter, text.String()) // there is nowhere to report that
	if more := result.SkippedRows - len(result.Skipped); more > 0 {
		warn(c, "%d more rows are skipped", more)
	}
	for _, note := range result.Notes {
		warn(c, "%s", oneLine(note))
	}
}

func describeImport(result api.Import, isOffline bool) string {
	var text strings.Builder
	for _, change := range result.TalkGroups {
		fmt.Fprintln(&text, oneLine(change.Text))
	}
	radios := result.Radios
	for _, radio := range radios.Sample[:min(len(radios.Sample), shownRadios)] {
		if radio.Was == "" {
			fmt.Fprintf(&text, "name radio %d %q\n", radio.ID, radio.Name)
		} else {
			fmt.Fprintf(&text, "rename radio %d from %q to %q\n", radio.ID, radio.Was, radio.Name)
		}
	}
	if more := radios.Added + radios.Renamed - shownRadios; more > 0 {
		fmt.Fprintf(&text, "and %s\n", plural(more, "more radio"))
	}
	fmt.Fprintf(&text, "%s: %s of talk groups, %s, %d renamed, %s unchanged, %d skipped", oneLine(result.Layout),
		plural(len(result.TalkGroups), "change"), plural(radios.Added, "new radio name"), radios.Renamed,
		plural(result.UnchangedTalkGroups+radios.Unchanged, "row"), result.SkippedRows)
	switch {
	case !result.Applied && !isOffline:
		fmt.Fprintf(&text, "\nthis was a dry run against revision %d: nothing was changed", result.Revision)
	case !result.Applied:
		text.WriteString("\nthis was a dry run: nothing was changed")
	case isOffline:
		text.WriteString("\nno rack answers on this server, so this takes effect when one starts")
	}
	return text.String()
}

func exportCommand() *cli.Command {
	return &cli.Command{
		Name: "export", Usage: "print talk groups and their legs, or the names of radio IDs, as CSV that can be imported again",
		Before: wantArguments, Flags: append(slices.DeleteFunc(operatorFlags(), isJSONFlag),
			&cli.BoolFlag{Name: "radios", Usage: "print the names of radio IDs, from a running rack"}),
		Action: func(c *cli.Context) error {
			client, site, err := reachOrLoad(c)
			switch {
			case err != nil:
				return err
			case site == nil && c.Bool("radios"):
				return client.Radios(c.Context, c.App.Writer)
			case site == nil:
				return client.Mappings(c.Context, c.App.Writer)
			case c.Bool("radios"):
				return errors.New("no rack answers; is it running?")
			}
			return lists.WriteMappings(c.App.Writer, site.TalkGroups)
		},
	}
}

func forgetCommand() *cli.Command {
	return &cli.Command{
		Name: "forget-radios", Usage: "remove the imported name of every radio ID, on every rack", Before: wantArguments, Flags: operatorFlags(),
		Action: func(c *cli.Context) error {
			client, _, _, err := reach(c)
			if err != nil {
				return err
			}
			forgotten, err := client.ForgetRadios(c.Context)
			if err != nil {
				return err
			}
			return printResult(c, forgotten, "%s removed", plural(forgotten.Radios, "name"))
		},
	}
}

func isJSONFlag(flag cli.Flag) bool { return flag.Names()[0] == "json" }
