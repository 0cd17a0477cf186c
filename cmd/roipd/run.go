package main

import (
	"fmt"
	"log/slog"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/rack"
)

func runCommand() *cli.Command {
	return &cli.Command{
		Name: "run", Usage: "run a rack; SIGHUP reloads its config", Before: wantArguments,
		Flags: configFlags(append(logFlags(),
			&cli.BoolFlag{Name: "last-good", Usage: "if the config file cannot be used, run the last one that could, with an alarm"})...),
		Action: runRack,
	}
}

func runRack(c *cli.Context) error {
	reload, stop := systemOf(c).hangups()
	defer stop()
	systemOf(c).ignoreBrokenPipes() // voice goes on when whoever read the log has gone
	log, flush, err := openLog(c)
	if err != nil {
		return err
	}
	defer flush()
	unkeyLeftovers(log)
	r, err := startFromFile(c, log)
	if err != nil {
		return err
	}
	tellSystemd(log, daemon.SdNotifyReady)
	systemOf(c).freeMemory() // reading a large config leaves more garbage than a quiet rack would ever reuse
	go feedWatchdog(c.Context, log, r.Probe)
	for {
		select {
		case <-reload:
			_ = r.Reload() // it logs the outcome, and raises an alarm
		case <-c.Done():
			tellSystemd(log, daemon.SdNotifyStopping)
			r.Close()
			log.Info("rack stopped")
			return nil
		}
	}
}

func startFromFile(c *cli.Context, log *slog.Logger) (*rack.Rack, error) {
	path, options := c.String("config"), rack.Options{Name: c.String("rack"), Log: log, Version: version(), Network: networkOf(c)}
	if c.Bool("last-good") && path != "" {
		return rack.StartOrLastGood(path, options)
	}
	site, _, err := loadRack(c)
	if err != nil {
		return nil, err
	}
	return rack.Start(site, options)
}

func reloadCommand() *cli.Command {
	return &cli.Command{
		Name: "reload", Usage: "have a running rack read its config file again; it fails if the rack refuses the file", Before: wantArguments,
		Flags: operatorFlags(), Action: reloadRack,
	}
}

func reloadRack(c *cli.Context) error {
	client, _, _, err := reach(c)
	if err != nil {
		if signalMainProcess() {
			return fmt.Errorf("%w; it was sent SIGHUP instead, and its log has the outcome", err)
		}
		return err
	}
	reloaded, err := client.Reload(c.Context)
	if err != nil {
		return fmt.Errorf("the rack has not taken its config file:\n%w", err)
	}
	return printResult(c, reloaded, "rack %s runs revision %d", reloaded.Rack, reloaded.Revision)
}
