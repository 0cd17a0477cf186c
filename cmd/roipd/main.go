// Command roipd is a radio-over-IP rack daemon, and the tools that go with it.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/urfave/cli/v2"
)

// Exit statuses.
const (
	statusFailure   = 1
	statusWrongCall = 2
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	os.Exit(run(ctx, newApp(), os.Args, os.Stdout, os.Stderr))
}

func newApp() *cli.App {
	return &cli.App{
		Name:    "roipd",
		Usage:   "join DMR, P25 and analog radios to RTP talk groups",
		Version: version(),
		Commands: []*cli.Command{
			initCommand(), runCommand(), reloadCommand(), checkCommand(), statusCommand(), drainCommand(true), drainCommand(false), tokenCommand(),
			loginCommand(), passwordCommand(),
			revokeCommand(), acknowledgeCommand(), patchCommand(), unpatchCommand(), eventsCommand(),
			demoCommand(), sdpCommand(), listenCommand(), talkCommand(), testCallCommand(),
			decodeCommand(), replayCommand(), convertCommand(), devicesCommand(), alignCommand(), unkeyCommand(), benchCommand(),
			unitCommand(), keyCommand(), unitsCommand(), orderCommand(true), orderCommand(false), textCommand(), overhearCommand(),
			callsCommand(), whyCommand(), recordingCommand(), airtimeCommand(), historyCommand(), backupCommand(),
			peersCommand(), kickCommand(), refusalsCommand(), messagesCommand(), sendCommand(), radiosCommand(),
			importCommand(), exportCommand(), forgetCommand(),
			manCommand(), completionCommand(), versionCommand(),
		},
		Action: func(c *cli.Context) error {
			if c.NArg() > 0 {
				return wrongCall(c, "there is no command %q", c.Args().First())
			}
			c.App.Writer = c.App.ErrWriter
			return errors.Join(cli.ShowAppHelp(c), wrongCall(c, "name a command"))
		},
	}
}

func run(ctx context.Context, app *cli.App, args []string, stdout, stderr io.Writer) int {
	app.Writer, app.ErrWriter = stdout, stderr
	app.ExitErrHandler = func(*cli.Context, error) {}
	app.OnUsageError = func(c *cli.Context, err error, _ bool) error { return wrongCall(c, "%v", err) }
	for _, command := range app.Commands {
		for _, inner := range command.Subcommands {
			inner.OnUsageError, inner.HideHelpCommand = app.OnUsageError, true
		}
		command.OnUsageError, command.HideHelpCommand = app.OnUsageError, true
	}
	err := app.RunContext(ctx, flagsFirst(app, args))
	if err == nil {
		return 0
	}
	if errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	if !errors.Is(err, errReported) {
		_, _ = fmt.Fprintln(stderr, "roipd:", err)
	}
	if libraryRefusal := cli.ExitCoder(nil); errors.As(err, new(usageError)) || errors.As(err, &libraryRefusal) {
		return statusWrongCall
	}
	return statusFailure
}

// errReported is a failure that the command has explained already.
var errReported = errors.New("failed")

type usageError struct{ error }

func wrongCall(c *cli.Context, format string, args ...any) error {
	return usageError{fmt.Errorf("%s; see %s --help", fmt.Sprintf(format, args...), c.Command.HelpName)}
}

// wantArguments checks the number of arguments against the command's usage line.
func wantArguments(c *cli.Context) error {
	switch wanted := strings.Fields(c.Command.ArgsUsage); {
	case c.NArg() > len(wanted):
		return wrongCall(c, "%q is one argument too many", c.Args().Get(len(wanted)))
	case c.NArg() < len(wanted):
		return wrongCall(c, "%s is missing", wanted[c.NArg()])
	}
	return nil
}

// flagsFirst lets flags follow file arguments, which the library does not.
func flagsFirst(app *cli.App, args []string) []string {
	if len(args) < 2 || app.Command(args[1]) == nil {
		return args
	}
	command, words := app.Command(args[1]), 2
	if len(args) > 2 && command.Command(args[2]) != nil {
		command, words = command.Command(args[2]), 3
	}
	takesValue := func(arg string) bool {
		return slices.ContainsFunc(command.Flags, func(flag cli.Flag) bool {
			_, isSwitch := flag.(*cli.BoolFlag)
			return !isSwitch && slices.Contains(flag.Names(), strings.TrimLeft(arg, "-"))
		})
	}
	flags, rest := slices.Clone(args[:words]), []string{"--"}
	for i := words; i < len(args); i++ {
		switch arg := args[i]; {
		case arg == "--":
			return slices.Concat(flags, rest, args[i+1:])
		case arg == "-" || !strings.HasPrefix(arg, "-"):
			rest = append(rest, arg)
		case !takesValue(arg):
			flags = append(flags, arg)
		case i+1 == len(args):
			return append(flags, arg) // the library says that its value is missing
		default:
			flags = append(flags, arg, args[i+1])
			i++
		}
	}
	return append(flags, rest...)
}

func jsonFlag() cli.Flag { return &cli.BoolFlag{Name: "json", Usage: "print JSON"} }

// printResult writes value as a line of JSON if that was asked for, and otherwise the text.
func printResult(c *cli.Context, value any, format string, args ...any) error {
	if c.Bool("json") {
		return json.NewEncoder(c.App.Writer).Encode(value)
	}
	_, err := fmt.Fprintf(c.App.Writer, format+"\n", args...)
	return err
}

func warn(c *cli.Context, format string, args ...any) {
	_, _ = fmt.Fprintf(c.App.ErrWriter, "roipd: "+format+"\n", args...)
}

// terminal returns standard error if a person is watching it, and otherwise nil.
func terminal(c *cli.Context) io.Writer {
	if file, ok := c.App.ErrWriter.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode()&os.ModeCharDevice != 0 {
			return file
		}
	}
	return nil
}
