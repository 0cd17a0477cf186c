package main

import (
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/configs"
)

// checkWiring holds the leads of this machine's racks against the devices that it has.
func checkWiring(c *cli.Context, site *configs.Site) error {
	return reportWiring(c, site.CheckWiring(func(rack *configs.Rack) bool {
		if c.IsSet("rack") {
			return string(rack.Name) == c.String("rack")
		}
		return len(site.Racks) == 1 || isHere(rack)
	}))
}

func isHere(rack *configs.Rack) bool {
	own, _ := net.InterfaceAddrs() // without them, --rack says which
	return rack.Address.IsLoopback() || slices.ContainsFunc(own, func(address net.Addr) bool {
		network, ok := address.(*net.IPNet)
		return ok && network.IP.Equal(rack.Address.AsSlice())
	})
}

func reportWiring(c *cli.Context, problems configs.Problems) error {
	switch {
	case len(problems) == 0:
		return nil
	case c.Bool("json"):
		return errors.Join(errReported, printResult(c, checked{Problems: problems}, ""))
	}
	_, _ = fmt.Fprintln(c.App.ErrWriter, problems)
	return errReported
}
