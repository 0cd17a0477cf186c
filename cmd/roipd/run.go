package main

import (
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/rack"
)

func runCommand() *cli.Command {
	return &cli.Command{
		Name: "run", Usage: "run a rack; SIGHUP reloads its config", Before: wantArguments,
		Flags: configFlags(logFlags()...), Action: runRack,
	}
}

func runRack(c *cli.Context) error {
	reload := make(chan os.Signal, 1)
	signal.Notify(reload, syscall.SIGHUP)
	defer signal.Stop(reload)
	signal.Ignore(syscall.SIGPIPE) // voice goes on when whoever read the log has gone
	site, config, err := loadRack(c)
	if err != nil {
		return err
	}
	log, flush, err := openLog(c)
	if err != nil {
		return err
	}
	defer flush()
	r, err := rack.Start(site, rack.Options{Name: string(config.Name), Log: log, Version: version()})
	if err != nil {
		return err
	}
	log.Info("rack ready", "rack", string(config.Name), "version", version(), "talkgroups", len(site.TalkGroups))
	tellSystemd(log, daemon.SdNotifyReady)
	go debug.FreeOSMemory() // reading a large config leaves more garbage than a quiet rack would ever reuse
	go feedWatchdog(c.Context, log, r.Probe)
	for {
		select {
		case <-reload:
			if err := r.Reload(); err != nil {
				for problem := range strings.Lines(err.Error()) {
					log.Error("config not reloaded; the old one goes on running", "error", strings.TrimSpace(problem))
				}
			} else {
				log.Info("config reloaded")
			}
		case <-c.Done():
			tellSystemd(log, daemon.SdNotifyStopping)
			r.Close()
			log.Info("rack stopped")
			return nil
		}
	}
}
