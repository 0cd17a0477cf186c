// Package talker describes who is talking, for the API and the log.
package talker

import (
	"fmt"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/plan"
)

// Of describes a call of the running group in. In a patch the talker may belong to another talk group.
func Of(call bridge.CallReport, in bridge.GroupID) api.Talker {
	member, id := plan.OwnGroup(call.Member, in)
	return api.Talker{
		TalkGroup: id, Member: member, Source: call.Source, Alias: call.Alias, Priority: call.Priority,
		Emergency: call.Emergency, Announcement: call.Announcement, Steady: call.IsSteady,
	}
}

// LogFields leaves out what the link did not say.
func LogFields(call bridge.CallReport) []any {
	fields := []any{"member", call.Member}
	if call.Source != 0 {
		fields = append(fields, "source", call.Source)
	}
	if call.Alias != "" {
		fields = append(fields, "alias", call.Alias)
	}
	if call.Emergency {
		fields = append(fields, "emergency", true)
	}
	if call.Encrypted {
		fields = append(fields, "encrypted", true)
	}
	return fields
}

// Describe names a talker in a sentence.
func Describe(source bridge.RadioID, member string) string {
	if source == 0 {
		return "a talker with no ID on " + member
	}
	return fmt.Sprintf("radio %d on %s", source, member)
}

// IsSelected reports whether a request means this talker.
func IsSelected(s api.Selection, source bridge.RadioID, member string) bool {
	return (s.Source == 0 || s.Source == source) && (s.Member == "" || s.Member == member)
}

// DescribeSelection continues a sentence such as "there is no call".
func DescribeSelection(s api.Selection) (text string) {
	if s.Source != 0 {
		text = fmt.Sprintf(" from radio %d", s.Source)
	}
	if s.Member != "" {
		text += fmt.Sprintf(" on member %q", s.Member)
	}
	return text
}
