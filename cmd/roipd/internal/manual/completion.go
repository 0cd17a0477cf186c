package manual

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"
)

// Completion returns the script for bash, zsh or fish.
func Completion(app *cli.App, shell string) (script string, ok bool) {
	write, ok := map[string]func(*strings.Builder, []command){"bash": writeBash, "zsh": writeZsh, "fish": writeFish}[shell]
	if !ok {
		return "", false
	}
	var text strings.Builder
	write(&text, append([]command{{Command: &cli.Command{Subcommands: app.Commands}}}, commandsOf(app.Commands, "")...))
	return text.String(), true
}

// quote suits all three shells, as long as the text does not end in a backslash.
func quote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

func (c command) under() (names []string) {
	for _, inner := range c.VisibleCommands() {
		names = append(names, inner.Name)
	}
	return names
}

// writeChoice starts a case statement that sets the variable command from the two words after the program's name.
func writeChoice(out *strings.Builder, commands []command, words string) {
	fmt.Fprintf(out, "\tcase \"%s \" in\n", words)
	for i := len(commands) - 1; i > 0; i-- { // those under a command first
		fmt.Fprintf(out, "\t%s*) command=%s ;;\n", quote(commands[i].words+" "), quote(commands[i].words))
	}
	out.WriteString("\tesac\n\tcase $command in\n")
}

func writeBash(out *strings.Builder, commands []command) {
	out.WriteString("_roipd() {\n\tlocal command= flags= verbs=\n")
	writeChoice(out, commands, "${COMP_WORDS[*]:1:COMP_CWORD-1}")
	for _, c := range commands {
		flags := []string{"--help"}
		for _, o := range c.options() {
			flags = append(flags, o.names[0])
		}
		fmt.Fprintf(out, "\t%s) flags=%s verbs=%s ;;\n", quote(c.words), quote(strings.Join(flags, " ")), quote(strings.Join(c.under(), " ")))
	}
	out.WriteString(`	esac
	[[ $2 == -* ]] || flags=$verbs
	mapfile -t COMPREPLY < <(compgen -W "$flags" -- "$2")
}
complete -o default -F _roipd roipd
`)
}

var zshSpecial = strings.NewReplacer(`\`, `\\`, "[", `\[`, "]", `\]`, ":", `\:`)

func writeZsh(out *strings.Builder, commands []command) {
	out.WriteString("#compdef roipd\n_roipd() {\n\tlocal command=\n\tlocal -a flags verbs\n")
	writeChoice(out, commands, "${words[2,CURRENT-1]}")
	for _, c := range commands {
		fmt.Fprintf(out, "\t%s)\n", quote(c.words))
		for _, inner := range c.VisibleCommands() {
			fmt.Fprintf(out, "\t\tverbs+=(%s)\n", quote(inner.Name+":"+inner.Usage))
		}
		for _, o := range c.options() {
			spec := "[" + zshSpecial.Replace(o.usage) + "]"
			if o.takesPath() {
				spec += ":" + zshSpecial.Replace(o.value) + ":_files"
			} else if o.value != "" {
				spec += ":" + zshSpecial.Replace(o.value) + ": "
			}
			for _, name := range o.names {
				fmt.Fprintf(out, "\t\tflags+=(%s)\n", quote(name+spec))
			}
		}
		out.WriteString("\t\t;;\n")
	}
	out.WriteString(`	esac
	if (($#verbs)) && [[ $words[CURRENT] != -* && $words[CURRENT-1] != -* ]]; then
		_describe command verbs
	else
		_arguments $flags '--help[show help]' '*:file:_files'
	fi
}
if [[ $funcstack[1] == _roipd ]]; then _roipd "$@"; else compdef _roipd roipd; fi
`)
}

func writeFish(out *strings.Builder, commands []command) {
	out.WriteString(`function __roipd_words
	string match -q -- $argv[1] (string join ' ' -- (commandline -opc)[2..] '')
end
`)
	for _, c := range commands {
		typed := strings.TrimLeft(c.words+" ", " ")
		for _, inner := range c.VisibleCommands() {
			fmt.Fprintf(out, "complete -c roipd -n \"__roipd_words %s\" -f -a %s -d %s\n", quote(typed), inner.Name, quote(inner.Usage))
		}
		for _, o := range c.options() {
			fmt.Fprintf(out, "complete -c roipd -n \"__roipd_words %s\" -d %s", quote(typed+"*"), quote(o.usage))
			for _, name := range o.names {
				if long, isLong := strings.CutPrefix(name, "--"); isLong {
					out.WriteString(" -l " + long)
				} else {
					out.WriteString(" -s " + name[1:])
				}
			}
			if o.takesPath() {
				out.WriteString(" -r")
			} else if o.value != "" {
				out.WriteString(" -x")
			}
			out.WriteString("\n")
		}
	}
}
