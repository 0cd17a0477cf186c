package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/first"
)

const (
	// installedData is the folder that the systemd unit may write to.
	installedData   = "/var/lib/roipd"
	usualMasterPort = 62031
)

func initCommand() *cli.Command {
	return &cli.Command{
		Name: "init", Usage: "write a commented first config, with fresh secrets", Before: wantArguments,
		Description: "The site has a DMR master, one talk group and an admin, whose password is printed once. With an address that\n" +
			"other hosts can reach, it has a self-signed certificate too. No file is ever replaced.",
		Flags: []cli.Flag{
			&cli.StringFlag{
				Name: "config", Aliases: []string{"c"}, Usage: "the `FILE` to write", TakesFile: true,
				DefaultText: installedConfig + " if its folder is there, or else roipd.yaml",
			},
			&cli.StringFlag{Name: "address", Value: "127.0.0.1", Usage: "this server's `IP` address, as repeaters and browsers reach it"},
			&cli.StringFlag{Name: "rack", Value: "main", Usage: "the rack's `NAME`"},
			&cli.Uint64Flag{Name: "http", Value: configs.DefaultHTTPPort, Usage: "the console's `PORT`", Base: 10},
			&cli.Uint64Flag{Name: "dmr", Value: usualMasterPort, Usage: "the `PORT` on which repeaters log in", Base: 10},
			jsonFlag(),
		},
		Action: writeFirstConfig,
	}
}

func firstOptions(c *cli.Context) (options first.Options, err error) {
	if err := options.Rack.UnmarshalText([]byte(c.String("rack"))); err != nil {
		return options, wrongCall(c, "--rack: %v", err)
	}
	options.Address, err = netip.ParseAddr(c.String("address"))
	if options.Address = options.Address.Unmap(); err != nil || options.Address.IsUnspecified() || options.Address.IsMulticast() {
		return options, wrongCall(c, `--address: %q is not a server's own IP address; "ip -brief address" lists them`, c.String("address"))
	}
	for _, name := range []string{"http", "dmr"} {
		if c.Uint64(name) == 0 || c.Uint64(name) > math.MaxUint16 {
			return options, wrongCall(c, "--%s must be from 1 to %d", name, math.MaxUint16)
		}
	}
	options.HTTP, options.DMR, options.Data = uint16(c.Uint64("http")), uint16(c.Uint64("dmr")), "./data"
	return options, nil
}

func writeFirstConfig(c *cli.Context) error {
	options, err := firstOptions(c)
	if err != nil {
		return err
	}
	usual := installedConfig
	if _, err := os.Stat(filepath.Dir(installedConfig)); err != nil {
		usual = filepath.Base(installedConfig)
	}
	path := cmp.Or(c.String("config"), usual)
	start := "roipd run -c " + path
	if absolute, _ := filepath.Abs(path); absolute == installedConfig {
		options.Data, start = installedData, "systemctl enable --now roipd"
	}
	welcome, err := first.Write(path, options)
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w; run this as root, or name another file with -c", err)
	} else if err != nil {
		return err
	}
	var table listing
	table.row("Start it", start)
	table.row("Console", welcome.Console)
	if welcome.Fingerprint != "" {
		table.row("Its SHA-256", welcome.Fingerprint)
	}
	table.row("Log in as", welcome.Account)
	table.row("Password", welcome.Password)
	table.row("DMR master", welcome.Repeaters+", talk group 1 on slot 1")
	table.row("Its password", welcome.RepeaterPassword)
	notes := []string{"The admin's password is shown only now."}
	if options.Address.IsLoopback() {
		notes = append(notes, "Only this server can reach the rack; --address makes one that repeaters can.")
	} else {
		notes = append(notes, "A browser will warn that the certificate is self-signed; compare its SHA-256.")
	}
	return printResult(c, welcome, "wrote %s\n\n%s\n\n%s", path, &table, strings.Join(notes, "\n"))
}
