package configs

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
)

const (
	maxPriorities = 1000 // ranges of radios with a priority, in one talk group
	maxAnnouncers = 1000
	maxScanned    = 64
)

// Floor is the rules for talking.
type Floor struct {
	Talkers    Talkers         `yaml:"talkers" default:"1"`                                    // how many may hold it at once: up to 64, or all
	TimeLimit  time.Duration   `yaml:"time_limit" default:"180s" range:"100ms 24h"`            // the longest call
	Queue      int             `yaml:"queue" range:"0 64"`                                     // how many talkers may wait for it
	Priorities []RadioPriority `yaml:"priorities"`                                             // radios that have a priority in the place of their member's. The first match counts
	Steady     string          `yaml:"steady" default:"suggest" oneof:"suggest revoke ignore"` // what is done about a noise, a tone or a dead carrier
	SteadyTime time.Duration   `yaml:"steady_time" default:"10s" range:"1s 20s"`               // how long that must last; at most the talk group's history
	Announce   Announce        `yaml:"announce"`                                               // the rules of announcements
}

// RadioPriority gives some radios a priority in the place of their member's.
type RadioPriority struct {
	Radios   []RadioRange    `yaml:"radios" need:"yes"`   // radio IDs and ranges
	Priority bridge.Priority `yaml:"priority" need:"yes"` // up to 255
}

// Announce is the rules for announcements.
type Announce struct {
	WaitFor     Share         `yaml:"wait_for" default:"none"`                   // hold the audio until first, all or a share such as 75% of the listeners have acknowledged
	Timeout     time.Duration `yaml:"timeout" default:"2s" range:"100ms 10s"`    // the longest that it is held; at most half the history
	SafetyLimit time.Duration `yaml:"safety_limit" default:"10m" range:"1s 24h"` // the longest announcement, which stands for what the transmitters can bear
}

// Scan is one talk group in a member's scan list.
type Scan struct {
	TalkGroup bridge.GroupID  `yaml:"talkgroup" need:"yes" range:"1 16777215"` // its id
	Priority  bridge.Priority `yaml:"priority"`                                // up to 255. The member leaves a call for a higher one
}

// Talkers is how many may hold the floor at once.
type Talkers int

func (t *Talkers) UnmarshalText(text []byte) error {
	count, err := strconv.Atoi(string(text))
	if strings.EqualFold(string(text), "all") {
		count = bridge.MaxTalkers
	} else if err != nil || count < 1 || count > bridge.MaxTalkers {
		return mistake{fmt.Sprintf("%q is not a number of talkers", text), fmt.Sprintf("use 1 to %d, or all", bridge.MaxTalkers)}
	}
	*t = Talkers(count)
	return nil
}

// Share is a part of the listeners: none, first, all, or a percentage.
type Share bridge.Share

func (s *Share) UnmarshalText(text []byte) error {
	share, isWord := map[string]int{"none": 0, "first": 1, "all": 100}[strings.ToLower(string(text))]
	if !isWord {
		number, isPercent := strings.CutSuffix(string(text), "%")
		var err error
		if share, err = strconv.Atoi(strings.TrimSpace(number)); err != nil || !isPercent || share < 1 || share > 100 {
			return mistake{fmt.Sprintf("%q is not a share of the listeners", text), "use none, first, all, or 1% to 100%"}
		}
	}
	*s = Share(share)
	return nil
}

// An Announcer is one item of may_announce: true, false, a radio ID or a range of them.
type Announcer struct {
	radios   RadioRange
	isSwitch bool
	isOn     bool
}

func (a *Announcer) UnmarshalText(text []byte) error {
	if a.isOn, a.isSwitch = parseSwitch(string(text)); !a.isSwitch && a.radios.UnmarshalText(text) != nil {
		return mistake{fmt.Sprintf("%q is neither true nor false, nor a radio ID or a range of them", text), "write true, or a list such as [1234, 1000-1999]"}
	}
	return nil
}

// AnnouncingRadios returns those to which MayAnnounce is limited, or nil if it is not.
func (m *Member) AnnouncingRadios() (radios []bridge.RadioRange) {
	for _, a := range m.Announcers {
		if !a.isSwitch {
			radios = append(radios, bridge.RadioRange(a.radios))
		}
	}
	return radios
}

func (v *validator) checkAnnouncers(m *Member) {
	if !v.isFewEnough(len(m.Announcers), maxAnnouncers, "ranges of radios that may announce", &m.Announcers) {
		return
	}
	for i, a := range m.Announcers {
		if a.isSwitch && len(m.Announcers) > 1 {
			v.fail("may_announce: true or false cannot be part of a list", "write it alone, or list only radio IDs", &m.Announcers[i])
		}
		v.checkRadioIDs("may_announce", a.radios, &m.Announcers[i])
		m.MayAnnounce = a.isOn || !a.isSwitch
	}
}

// isGiven reports whether the file has the value, which would otherwise be a default.
func (v *validator) isGiven(value any) bool { return v.lines[value] != 0 }

func (v *validator) checkFloor(g *TalkGroup) {
	f, ranges := &g.Floor, 0
	for i := range f.Priorities {
		p := &f.Priorities[i]
		if ranges += len(p.Radios); len(p.Radios) == 0 {
			v.fail("radios: the list is empty", "name radio IDs or ranges, as in [1234, 1000-1999]", &p.Radios, p)
		}
	}
	v.isFewEnough(ranges, maxPriorities, "ranges of radios with a priority", &f.Priorities)
	if g.Parrot && f.Talkers > 1 {
		v.fail("talkers: a parrot takes one talker at a time", "remove it", &f.Talkers)
	}
	// A default is cut to fit a short history; what the file asks for is not.
	if v.isGiven(&f.SteadyTime) && f.SteadyTime > g.History {
		v.fail(fmt.Sprintf("steady_time: judging %s of a call needs a longer history", f.SteadyTime),
			fmt.Sprintf("set history: %s on the talk group", f.SteadyTime), &f.SteadyTime)
	}
	if timeout := &f.Announce.Timeout; v.isGiven(timeout) && *timeout > g.History/2 {
		v.fail(fmt.Sprintf("timeout: holding an announcement for %s needs a longer history", *timeout),
			fmt.Sprintf("set history: %s on the talk group", 2**timeout), timeout)
	}
}

func (v *validator) checkScan(m *Member, groups map[bridge.GroupID]*TalkGroup) {
	if len(m.Scan) == 0 && v.isGiven(&m.ScanHang) {
		v.fail("scan_hang: the member scans nothing", "add a scan list, or remove it", &m.ScanHang)
	}
	if !v.isFewEnough(len(m.Scan), maxScanned, "talk groups in this scan list", &m.Scan) {
		return
	}
	listed := map[bridge.GroupID]bool{}
	for i := range m.Scan {
		id := &m.Scan[i].TalkGroup
		if groups[*id] == nil {
			v.fail(fmt.Sprintf("scan: there is no talk group %d", *id), "give the id of one in this file", id)
		} else if listed[*id] {
			v.fail(fmt.Sprintf("scan: talk group %d is listed twice", *id), "list each once", id)
		}
		listed[*id] = true
	}
}

func (v *validator) checkPTT(entry *RTP) {
	if !v.isGiven(&entry.Duplex) {
		entry.Duplex = true
	}
	if v.isGiven(&entry.VoxHang) && entry.PTT != "vox" {
		v.fail("vox_hang: the entry is not keyed by voice", "add ptt: vox, or remove it", &entry.VoxHang)
	}
	if entry.AnnounceDSCP != 0 && !entry.MayAnnounce {
		v.fail("announce_dscp: the entry may not announce", "add may_announce: true, or remove it", &entry.AnnounceDSCP)
	}
}

// IsDuplex reports whether the leg hears others while it talks through the module.
func (l *Leg) IsDuplex(m *Module) bool { return l.Duplex || l.duplexIsUnset && m.Duplex }
