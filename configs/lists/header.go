package lists

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/roipd/roipd/lmr"
)

// The spellings of each column, as simple gives them, the most telling first.
var (
	radioHeaders = strings.Fields("radioid dmrid rid unitid subscriberid userid radionumber sourceid ccs7id radio")
	groupHeaders = strings.Fields("decimal dec decimalid tgid talkgroupid tgiddec tgdec talkgroupnumber tgnumber tgno groupid talkgroup tg talkgroups")
	plainHeaders = strings.Fields("id callid contactid idnumber number")
	nameHeaders  = strings.Fields("alphatag alpha name contactname talkgroupname tgname groupname radioname unitname displayname fullname " +
		"radioalias unitalias alias label talkgroup")
	descriptionHeaders = strings.Fields("description desc")
	callsignHeaders    = strings.Fields("callsign call")
	firstNameHeaders   = strings.Fields("firstname fname givenname forename first")
	lastNameHeaders    = strings.Fields("lastname lname surname familyname last")
	kindHeaders        = strings.Fields("calltype idtype contacttype kind type")
	slotHeaders        = strings.Fields("slot timeslot ts")
	flagHeaders        = strings.Fields("active allowed enabled")
)

var kinds = map[string]Kind{
	"groupcall": Group, "group": Group, "talkgroup": Group, "tg": Group, "g": Group,
	"privatecall": Radio, "private": Radio, "individual": Radio, "radio": Radio, "unit": Radio, "user": Radio, "p": Radio,
	"allcall": AllCall, "all": AllCall,
}

// columns are indexes, or -1.
type columns struct {
	id, name, description, callsign, firstName, lastName, kind, slot, flag int
	modules, agency, tg, mode                                              int

	header []string
	line   int
	// usual is the kind that the header implies, and mustSayKind is set if its column of kinds can be nothing else.
	usual       Kind
	mustSayKind bool
	// last is the last column that is read.
	last       int
	isNoted    bool
	recognised int
}

// readHeader returns nil for a row that is none.
func readHeader(row record) *columns {
	c := &columns{line: row.line, modules: -1, agency: -1, tg: -1, mode: -1}
	for _, cell := range row.cells[:row.width()] {
		c.header = append(c.header, simple(cell))
	}
	free := slices.Clone(c.header)
	find := func(spellings ...string) int {
		for _, spelling := range spellings {
			if i := slices.Index(free, spelling); i >= 0 {
				free[i], c.last, c.recognised = "", max(c.last, i), c.recognised+1
				return i
			}
		}
		return -1
	}
	if slices.Contains(free, "modules") && slices.Contains(free, "talkgroup") {
		c.id, c.usual, c.modules, c.agency, c.tg, c.mode = find("talkgroup"), Group, find("modules"), find("agency"), find("tg"), find("mode")
	} else if c.id = find(radioHeaders...); c.id >= 0 {
		c.usual = Radio
	} else if c.id = find(groupHeaders...); c.id >= 0 {
		c.usual = Group
	} else if c.id = find(plainHeaders...); c.id < 0 {
		return nil
	}
	if c.header[c.id] == "talkgroup" && c.modules < 0 && slices.Contains(free, "id") {
		free[c.id], c.id = "talkgroup", find("id") // the first is the name
	}
	c.name, c.description, c.callsign = find(nameHeaders...), find(descriptionHeaders...), find(callsignHeaders...)
	c.firstName, c.lastName = find(firstNameHeaders...), find(lastNameHeaders...)
	c.kind, c.slot, c.flag = find(kindHeaders...), find(slotHeaders...), find(flagHeaders...)
	c.mustSayKind = c.kind >= 0 && c.header[c.kind] != "type"
	if c.usual == "" && max(c.callsign, c.firstName) >= 0 {
		c.usual = Radio
	}
	return c
}

func (c *columns) read(r *reader, one record) {
	isNameFirst := c.name == 0 || c.description == 0
	switch {
	case one.line == c.line && max(c.name, c.description, c.callsign, c.firstName, c.lastName) < 0:
		r.note(`the header on line %d has no column such as "Name" or "Alpha Tag", so the rows have no names`, c.line)
	case one.line == c.line, one.line < c.line && (!isID(one.cell(c.id)) || one.width() < 2):
	case one.isComment() && (!isNameFirst || !isID(one.cell(c.id))):
	case one.line < c.line:
		r.Skips.add(one.line, "it is above the header")
	default:
		r.add(c.row(r, one))
	}
}

func (c *columns) row(r *reader, one record) (row Row, err error) {
	text := func(column int) string { return rearm(clean(one.cell(column))) }
	if row.Line = one.line; one.fault != nil {
		return row, one.fault
	}
	if row.ID, err = parseID(one.cell(c.id)); err != nil && simple(one.cell(c.id)) == c.header[c.id] {
		return row, errors.New("it repeats the header")
	} else if err != nil {
		return row, err
	}
	switch width := one.width(); {
	case width <= len(c.header):
	case c.last == len(c.header)-1 || c.id > 0 && c.name < c.id:
		return row, fmt.Errorf("it has %d cells, and the header has %d; put quotes round a name that holds the separator", width, len(c.header))
	case !c.isNoted:
		c.isNoted = true
		r.note("line %d has more cells than the header; in such rows, a name that holds the separator without quotes is cut short", one.line)
	}
	row.Name = text(c.name)
	if c.callsign >= 0 || c.firstName >= 0 || c.lastName >= 0 {
		row.Name = join(text(c.callsign), cmp.Or(text(c.firstName), row.Name), text(c.lastName))
	}
	if row.Name == "" {
		row.Name = text(c.description)
	}
	if row.Kind = cmp.Or(r.options.Kind, c.usual); one.cell(c.kind) != "" {
		kind := c.kindOf(one.cell(c.kind))
		if row.Kind = cmp.Or(kind, row.Kind); kind == "" && c.mustSayKind {
			return row, fmt.Errorf("the call type %.40q is not a group, private or all call", text(c.kind))
		}
	}
	if c.flag >= 0 {
		row.IsOff, err = isNo(one.cell(c.flag))
	}
	if c.slot >= 0 && err == nil {
		row.Slot, err = parseSlot(one.cell(c.slot))
	}
	if c.modules >= 0 && err == nil {
		row.mapping, err = parseMapping(text(c.modules), text(c.tg), text(c.mode), text(c.agency), c.agency >= 0)
	}
	return row, err
}

func (c *columns) kindOf(cell string) Kind {
	if cell == "Private Call" {
		return Radio // most rows of the longest lists
	}
	return kinds[simple(cell)]
}

func join(parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), " ")
}

func parseSlot(cell string) (lmr.Slot, error) {
	switch strings.TrimLeft(pointZero.ReplaceAllString(strings.ToLower(cell), "$1"), "timeslo ") {
	case "", "0", "disabled", "none", "any", "-":
		return 0, nil
	case "1":
		return 1, nil
	case "2":
		return 2, nil
	}
	return 0, fmt.Errorf("the slot %.40q is neither 1 nor 2", clean(cell))
}
