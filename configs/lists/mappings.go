package lists

import (
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
)

// A mapping is what only roipd's own export says of a row.
type mapping struct {
	modules   []configs.Name
	tg        bridge.GroupID
	mode      configs.Mode
	agency    configs.Agency
	hasAgency bool
}

func parseMapping(modules, tg, mode, agency string, hasAgency bool) (*mapping, error) {
	m := &mapping{mode: configs.Mode(strings.ToLower(mode)), hasAgency: hasAgency}
	for _, name := range strings.FieldsFunc(modules, func(r rune) bool { return r == ' ' || r == ',' || r == ';' }) {
		m.modules = append(m.modules, configs.Name(name))
	}
	if agency != "" {
		if err := m.agency.UnmarshalText([]byte(agency)); err != nil || m.agency == configs.AllAgencies {
			return nil, fmt.Errorf("%.70q cannot be the agency of a talk group", agency)
		}
	}
	if m.mode != "" && m.mode != configs.ModeP25 && m.mode != configs.ModeDMR && m.mode != configs.ModeAnalog {
		return nil, fmt.Errorf("the mode %.40q is not p25, dmr or analog", mode)
	}
	if tg != "" {
		id, err := parseID(tg)
		if m.tg = bridge.GroupID(id); err != nil || id > allCall {
			return nil, fmt.Errorf("its TG %.40q is not a number from 1 to %d", tg, allCall)
		}
	}
	return m, nil
}

// WriteMappings writes a row for each leg, and one for each talk group that has none.
func WriteMappings(w io.Writer, groups []configs.TalkGroup) error {
	sheet := NewSheet(w, "Talk Group", "Name", "Agency", "Modules", "TG", "Slot", "Mode")
	for i := range groups {
		g := &groups[i]
		if len(g.Legs) == 0 {
			sheet.Add(number(g.ID), g.Name, string(g.Agency), "", "", "", "")
		}
		for _, leg := range g.Legs {
			sheet.Add(number(g.ID), g.Name, string(g.Agency), joinNames(leg.Modules), number(leg.TG), number(leg.Slot), string(leg.Mode))
		}
	}
	return sheet.Flush()
}

// number leaves out a zero.
func number[Number ~uint8 | ~uint32](n Number) string {
	if n == 0 {
		return ""
	}
	return strconv.FormatUint(uint64(n), 10)
}

func joinNames(names []configs.Name) string {
	words := make([]string, len(names))
	for i, name := range names {
		words[i] = string(name)
	}
	return strings.Join(words, " ")
}
