package main

import (
	"strings"
	"testing"
)

// serviceCommand is the arguments of the one line of the systemd unit that has the key, for a site of the test's.
func serviceCommand(t *testing.T, key string, site *testSite) []string {
	t.Helper()
	var commands []string
	for line := range strings.Lines(string(readFile(t, "../../configs/roipd.service"))) {
		if command, ok := strings.CutPrefix(line, key+"="); ok {
			commands = append(commands, command)
		}
	}
	if len(commands) != 1 || !strings.HasPrefix(commands[0], "/usr/bin/roipd ") {
		t.Fatalf("the unit's %s is %q, want one command of roipd", key, commands)
	}
	return strings.Fields(strings.NewReplacer("/etc/roipd/roipd.yaml", site.path, "$ROIPD_OPTIONS", "").Replace(commands[0]))[1:]
}

func TestTheServicesCommandsOutliveACrashAndATypo(t *testing.T) {
	t.Parallel()
	w := newWorkbench(t)
	fob := w.cm108()
	site := w.crashInACall(fob, gpio3, fob.ptt("")).testSite
	w.start(t, serviceCommand(t, "ExecStopPost", site)...).succeed()
	fob.want("after ExecStopPost", 0)
	w.start(t, serviceCommand(t, "ExecStart", site)...).awaitLog("rack ready")
	if status := w.start(t, serviceCommand(t, "ExecReload", site)...).wait(); status != 1 {
		t.Errorf("with a typo ExecReload exits with %d", status)
	}
	site.write(wiredSite(fob.ptt("")))
	w.start(t, serviceCommand(t, "ExecReload", site)...).succeed()
}
