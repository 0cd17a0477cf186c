package compat

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Commands reads the commands, their arguments and their flags from a binary's help.
func Commands(binary string) (Surface, error) {
	s := newSurface()
	return s, s.addCommand(binary, nil)
}

func (s Surface) addCommand(binary string, words []string) error {
	help, err := output("", binary, slices.Concat(words, []string{"--help"})...)
	if err != nil {
		return err
	}
	for _, inner := range s.addHelp(strings.Join(slices.Concat([]string{"roipd"}, words), " "), string(help)) {
		if err := s.addCommand(binary, slices.Concat(words, []string{inner})); err != nil {
			return err
		}
	}
	return nil
}

var (
	// A default counts only if it is a value. Most are words for people.
	flagDefault = regexp.MustCompile(`\(default: (true|"[^"]*"|[1-9][\w.]*)\)`)
	flagSetting = regexp.MustCompile(`\[(\$\w+)\]$`)
)

// addHelp reads one command's help, and returns the commands under it.
func (s Surface) addHelp(command, help string) (inner []string) {
	s.offer(command)
	section := ""
	for line := range strings.Lines(help) {
		entry := strings.TrimSpace(line)
		names, meaning, _ := strings.Cut(entry, "  ")
		switch {
		case entry == "":
		case line[0] != ' ':
			section = entry
		case section == "USAGE:":
			_, arguments, _ := strings.Cut(entry, "[command options]")
			s.addArguments(command, strings.Fields(arguments))
		case section == "COMMANDS:":
			aliases := strings.Split(names, ", ")
			for _, alias := range aliases {
				s.offer(command + " " + alias)
			}
			if aliases[0] != "help" {
				inner = append(inner, aliases[0])
			}
		case strings.HasSuffix(section, "OPTIONS:") && entry[0] == '-':
			s.addFlag(command, names, meaning)
		}
	}
	return inner
}

func (s Surface) addArguments(command string, arguments []string) {
	for i, argument := range arguments {
		statement := fmt.Sprintf("%s: argument %d", command, i+1)
		s.offer(statement)
		if argument[0] != '[' {
			s.demands[statement+" is needed"] = command
		}
	}
}

// addFlag takes names as in "--config FILE, -c FILE".
func (s Surface) addFlag(command, names, meaning string) {
	for written := range strings.SplitSeq(names, ", ") {
		name, _, takesValue := strings.Cut(written, " ")
		statement := command + " " + name
		s.offers[statement] = "a switch"
		if takesValue {
			s.offers[statement] = "a flag with a value"
		}
		if match := flagDefault.FindStringSubmatch(meaning); match != nil {
			s.offers[statement+": the default"] = match[1]
		}
		if match := flagSetting.FindStringSubmatch(meaning); match != nil {
			s.offer(statement + ": " + match[1])
		}
	}
}
