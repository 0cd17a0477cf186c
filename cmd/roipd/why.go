package main

import (
	"errors"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/cmd/roipd/internal/story"
	"github.com/roipd/roipd/rack/api"
)

// A peer is found dead some time after it has gone, so the log is searched this far on each side of a call.
const whyMargin = 30 * time.Second

func whyCommand() *cli.Command {
	return &cli.Command{
		Name: "why", Usage: `tell how a call was heard and where it went; CALL is an ID from "roipd calls", or "last"`, ArgsUsage: "CALL",
		Before: wantArguments, Flags: operatorFlags(), Action: tellWhy,
	}
}

func tellWhy(c *cli.Context) error {
	client, _, _, err := reach(c)
	if err != nil {
		return err
	}
	id := c.Args().First()
	if id == "last" {
		page, err := client.Calls(c.Context, api.Search{Limit: 1})
		if err != nil {
			return err
		} else if len(page.Calls) == 0 {
			return errors.New("no call has been recorded yet")
		}
		id = page.Calls[0].ID
	}
	record, err := client.Record(c.Context, id)
	if err != nil {
		return err
	}
	warnMissing(c, record.Missing)
	log, err := client.Log(c.Context, api.Search{From: record.Started.Add(-whyMargin), To: record.Ended.Add(whyMargin), Limit: api.MaxPage})
	if err != nil {
		return err
	}
	around := story.Around{Log: log.Entries}
	if !record.Private {
		later, err := client.Calls(c.Context, api.Search{
			From: record.Ended, To: record.Ended.Add(whyMargin), TalkGroup: record.TalkGroup, Text: "parrot:", Limit: api.MaxPage,
		})
		if err != nil {
			return err
		}
		around.Playbacks = later.Calls
	}
	return printResult(c, record, "%s", story.Tell(record.CallRecord, around, oneLine))
}
