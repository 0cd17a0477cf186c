package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/rack/api"
)

func eventsCommand() *cli.Command {
	return &cli.Command{
		Name: "events", Usage: "follow calls, messages, emergencies, revocations and patches", Before: wantArguments,
		Description: "It starts with the emergencies that are latched, and runs until Ctrl-C. It fails when the rack stops.",
		Flags:       operatorFlags(), Action: followEvents,
	}
}

func followEvents(c *cli.Context) error {
	client, status, _, err := reach(c)
	if err != nil {
		return err
	}
	stream, err := client.Events(c.Context)
	if err != nil {
		return err
	}
	defer stream.Close()
	warn(c, "following rack %s", oneLine(status.Rack))
	for {
		event, err := stream.Next()
		if errors.Is(err, context.Canceled) {
			return nil
		} else if err != nil {
			return fmt.Errorf("%w: the rack has stopped or cannot be reached, or this output was read too slowly", err)
		}
		if err := printResult(c, event, "%s", describeEvent(event)); err != nil {
			return err
		}
	}
}

func describeEvent(event api.Event) string {
	kind, subject := string(event.Kind), listGroups(event.TalkGroups)
	if event.Kind == api.EmergencyRaised {
		kind = strings.ToUpper(kind)
	}
	switch {
	case event.Talker != nil:
		subject = describeTalker(*event.Talker)
	case event.Emergency != nil:
		subject = describeEmergency(*event.Emergency)
	case event.Message != nil:
		subject = describeMessage(event.Message)
	}
	if event.Seconds > 0 {
		subject += fmt.Sprintf(", %.1f s", event.Seconds)
	}
	if event.Override {
		subject += ", by override"
	}
	if event.Reason != "" {
		subject += ": " + event.Reason
	}
	return oneLine(fmt.Sprintf("%s  %d  %s  %s", event.Time.Local().Format(time.DateTime), event.TalkGroup, kind, subject))
}
