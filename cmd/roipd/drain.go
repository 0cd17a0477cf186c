package main

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/rack/api"
)

const drainPoll = 50 * time.Millisecond

func drainCommand(on bool) *cli.Command {
	command := &cli.Command{
		Name: "undrain", Usage: "put a drained module or rack back in service", ArgsUsage: "[NAME]",
		Description: "NAME is a module or a rack, anywhere in the site. Without it the rack of this server is meant.",
		Flags: operatorFlags(
			&cli.StringFlag{Name: "module", Usage: "the module's `NAME`, if a rack has that name too"},
			&cli.DurationFlag{Name: "wait", Value: 3 * time.Minute, Usage: "how long to wait for calls that have nowhere else to go"},
		),
		Action: func(c *cli.Context) error { return drain(c, on) },
	}
	if on {
		command.Name, command.Usage = "drain", "empty a module or a rack for maintenance"
	}
	return command
}

// drainTarget is a rack or a module.
type drainTarget struct {
	Rack   string `json:"rack,omitempty"`
	Module string `json:"module,omitempty"`
}

func (t drainTarget) String() string {
	if t.Module != "" {
		return "module " + t.Module
	}
	return "rack " + t.Rack
}

func chooseTarget(c *cli.Context, status api.Status, choices int) (drainTarget, error) {
	switch name := c.Args().First(); {
	case c.NArg() > 1 || c.NArg() == 1 && c.IsSet("module"):
		return drainTarget{}, wrongCall(c, "name one module or one rack")
	case c.IsSet("module"):
		return drainTarget{Module: c.String("module")}, nil
	case name == "" && choices > 1:
		return drainTarget{}, wrongCall(c, "several racks run on this server; name one")
	case name == "" || slices.ContainsFunc(status.Racks, func(r api.Rack) bool { return r.Name == name }):
		return drainTarget{Rack: cmp.Or(name, status.Rack)}, nil
	case slices.ContainsFunc(status.Modules, func(m api.Module) bool { return m.Name == name }):
		return drainTarget{Module: name}, nil
	default:
		return drainTarget{}, fmt.Errorf("the site has no module or rack %q; roipd status lists them", name)
	}
}

// progress reports whether the target is draining, and how many legs it still serves.
func (t drainTarget) progress(status api.Status) (isDraining bool, legs int) {
	own := map[string]bool{}
	for _, m := range status.Modules {
		own[m.Name] = m.Name == t.Module || m.Rack == t.Rack
		isDraining = isDraining || m.Name == t.Module && m.State == "draining"
	}
	for _, r := range status.Racks {
		isDraining = isDraining || r.Name == t.Rack && r.State == "draining"
	}
	for _, g := range status.TalkGroups {
		for _, leg := range g.Legs {
			if own[leg.Serving] {
				legs++
			}
		}
	}
	return isDraining, legs
}

// onDrainedRack reports whether the target is a module that stays drained because its whole rack is.
func (t drainTarget) onDrainedRack(status api.Status) bool {
	i := slices.IndexFunc(status.Modules, func(m api.Module) bool { return m.Name == t.Module })
	return i >= 0 && slices.ContainsFunc(status.Racks, func(r api.Rack) bool { return r.Name == status.Modules[i].Rack && r.State == "draining" })
}

func drain(c *cli.Context, on bool) error {
	client, before, choices, err := reach(c)
	if err != nil {
		return err
	}
	target, err := chooseTarget(c, before, choices)
	if err != nil {
		return err
	}
	if target.Rack != "" {
		err = client.DrainRack(c.Context, target.Rack, on)
	} else {
		err = client.DrainModule(c.Context, target.Module, on)
	}
	if err != nil {
		return err
	}
	if !on && target.onDrainedRack(before) {
		return printResult(c, target, "%s will be back in service when its rack is", target)
	}
	status, err := awaitDrain(c, client, target, on)
	if err != nil {
		return err
	} else if !on {
		return printResult(c, target, "%s is back in service", target)
	}
	for _, alarm := range status.Alarms {
		if alarm.Kind == api.LegWithoutModule && !slices.Contains(before.Alarms, alarm) {
			warn(c, "%s", alarm.Text)
		}
	}
	return printResult(c, target, "%s is drained: no talk group transmits through it", target)
}

func awaitDrain(c *cli.Context, client api.Client, target drainTarget, on bool) (api.Status, error) {
	for end := time.Now().Add(c.Duration("wait")); ; {
		time.Sleep(drainPoll) // first, so that the legs which are moving have arrived
		status, err := client.Status(c.Context)
		isDraining, legs := target.progress(status)
		switch {
		case err != nil, isDraining == on && (!on || legs == 0):
			return status, err
		case time.Now().Before(end):
		case on && isDraining:
			return status, fmt.Errorf("%s still carries %s; it lets go when the calls end", target, plural(legs, "leg"))
		default:
			return status, fmt.Errorf("%s has not answered", target)
		}
	}
}
