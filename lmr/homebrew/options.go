package homebrew

import (
	"slices"
	"strconv"
	"strings"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
)

// maxChosen bounds the talk groups that a repeater's options may name.
const maxChosen = 64

// parseOptions reads the talk groups in a repeater's options, as in "TS1=91,92;TS2=9". Other keys, and numbers that are
// no talk group, are passed over. isChoice is false if the options name neither slot.
func parseOptions(options string) (groups []lmr.Address, isChoice bool) {
	for option := range strings.SplitSeq(strings.Trim(options, "\" \x00"), ";") {
		key, list, _ := strings.Cut(option, "=")
		slot := slices.Index([]string{"TS1", "TS2"}, strings.ToUpper(strings.TrimSpace(key))) + 1
		if slot == 0 {
			continue
		}
		isChoice = true
		for number := range strings.SplitSeq(list, ",") {
			id, err := strconv.ParseUint(strings.TrimSpace(number), 10, 24)
			group := lmr.Address{TalkGroup: bridge.GroupID(id), Slot: lmr.Slot(slot)}
			if err == nil && id != 0 && len(groups) < maxChosen && !slices.Contains(groups, group) {
				groups = append(groups, group)
			}
		}
	}
	return groups, isChoice
}
