package main

import "github.com/urfave/cli/v2"

func shopCommands() []*cli.Command {
	return []*cli.Command{
		callsCommand(), recordingCommand(), airtimeCommand(), historyCommand(), backupCommand(), importCommand(), exportCommand(), forgetCommand(),
		manCommand(), completionCommand(),
	}
}
