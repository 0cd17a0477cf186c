package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/roipd/roipd/internal/doctest"
)

const commandsIntro = `# Commands

This is what each prints for ` + "`--help`" + `. [The command line](command-line.md) has the rules that they share.

| Command | Does |
|---|---|
`

func TestGeneratedCommands(t *testing.T) {
	t.Parallel()
	var list, sections strings.Builder
	for _, command := range newApp().VisibleCommands() {
		fmt.Fprintf(&list, "| [`%s`](#%[1]s) | %s |\n", command.Name, command.Usage)
		fmt.Fprintf(&sections, "\n## %s\n\n```\n%s\n```\n", command.Name, strings.TrimSpace(roipd(t, command.Name, "--help")))
	}
	doctest.Page(t, "../../docs/reference/commands.md", commandsIntro+list.String()+sections.String())
}
