// Package manual makes the manual page and the shells' completion from the commands themselves, so that neither can
// fall behind. The library's own completion runs the program at each press of Tab, and with it a command that is
// half typed.
package manual

import (
	"strings"

	"github.com/urfave/cli/v2"
)

// A command is one that can be run or has others under it, by the words that name it.
type command struct {
	*cli.Command
	words string
}

// commandsOf returns each command before those under it.
func commandsOf(commands []*cli.Command, above string) (all []command) {
	for _, c := range commands {
		if words := strings.TrimSpace(above + " " + c.Name); !c.Hidden {
			all = append(append(all, command{c, words}), commandsOf(c.Subcommands, words)...)
		}
	}
	return all
}

type option struct {
	// names have their dashes. value is empty for a switch.
	names               []string
	value, usage, usual string
}

func (c command) options() (options []option) {
	for _, flag := range c.VisibleFlags() {
		described, ok := flag.(cli.DocGenerationFlag)
		if !ok {
			continue
		}
		o := option{usage: strings.ReplaceAll(described.GetUsage(), "`", "")}
		for _, name := range flag.Names() {
			o.names = append(o.names, "--"[:min(len(name), 2)]+name)
		}
		if described.TakesValue() {
			o.value, o.usual = "VALUE", strings.Trim(described.GetDefaultText(), `"`)
		}
		if parts := strings.Split(described.GetUsage(), "`"); len(parts) > 2 && described.TakesValue() {
			o.value = parts[1]
		}
		if o.usual == "0" || o.usual == "0s" {
			o.usual = ""
		}
		options = append(options, o)
	}
	return options
}

func (o option) takesPath() bool { return strings.Contains(o.value, "FILE") || o.value == "DIR" }
