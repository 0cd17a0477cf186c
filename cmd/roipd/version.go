package main

import (
	"runtime"
	"runtime/debug"

	"github.com/urfave/cli/v2"
)

// stampedVersion is set by the Makefile.
var stampedVersion string

func version() string {
	if stampedVersion != "" {
		return stampedVersion
	}
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" && build.Main.Version != "(devel)" {
		return build.Main.Version
	}
	return "devel"
}

func versionCommand() *cli.Command {
	return &cli.Command{
		Name: "version", Usage: "print the version", Flags: []cli.Flag{jsonFlag()}, Before: wantArguments,
		Action: func(c *cli.Context) error {
			platform := runtime.GOOS + "/" + runtime.GOARCH
			return printResult(c, map[string]string{"version": version(), "go": runtime.Version(), "platform": platform},
				"roipd %s (%s, %s)", version(), runtime.Version(), platform)
		},
	}
}
