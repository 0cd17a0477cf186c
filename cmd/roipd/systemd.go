package main

import (
	"context"
	"log/slog"
	"os"
	"strconv"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// pingsPerPeriod lets two pings be late before systemd ends the rack.
const pingsPerPeriod = 3

// tellSystemd does nothing unless systemd started the rack.
func tellSystemd(log *slog.Logger, state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		log.Warn("systemd cannot be told how the rack is", "error", err)
	}
}

// feedWatchdog pings systemd each time that probe returns, so that a rack whose voice has hung is started again.
func feedWatchdog(ctx context.Context, log *slog.Logger, probe func()) {
	period, err := daemon.SdWatchdogEnabled(false)
	if err != nil {
		log.Warn("systemd's watchdog is not understood", "error", err)
	}
	if period < pingsPerPeriod {
		return
	}
	for pings := time.Tick(period / pingsPerPeriod); ; {
		select {
		case <-pings:
			probe()
			tellSystemd(log, daemon.SdNotifyWatchdog)
		case <-ctx.Done():
			return
		}
	}
}

// signalMainProcess sends SIGHUP to the rack that systemd has asked to have reloaded, and reports whether there is one.
func signalMainProcess() bool {
	pid, err := strconv.Atoi(os.Getenv("MAINPID"))
	if err != nil || pid <= 0 {
		return false
	}
	process, err := os.FindProcess(pid)
	return err == nil && process.Signal(syscall.SIGHUP) == nil
}
