package configs

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// Limits of a site.
const (
	maxRacks      = 64
	maxModules    = 4096
	maxTalkGroups = 20000
	maxMembers    = 1000 // legs and RTP entries of one talk group
	maxSend       = 1000 // destinations of one RTP entry
)

// validator holds what the checks of one site have seen so far.
type validator struct {
	*decoder
	site    *Site
	modules map[Name]*Module
	ports   []portTable // by rack
	routes  map[route]*Leg
	paths   map[any]string // made when the first problem is found
	// hasAgencies is known once the accounts are checked.
	hasAgencies bool
}

// fail reports a problem at the line of the first of the values that is in the file.
func (v *validator) fail(cause, cure string, values ...any) {
	if v.paths == nil && v.site != nil {
		v.paths = map[any]string{}
		notePaths(v.paths, reflect.ValueOf(v.site).Elem(), "")
	}
	line, path := 0, ""
	for _, value := range values {
		line, path = cmp.Or(line, v.lines[value]), cmp.Or(path, v.paths[value])
	}
	v.within(strings.TrimPrefix(path, "/"), func() { v.report(line, cause, cure) })
}

func (d *decoder) validate(site *Site) {
	v := &validator{decoder: d, site: site, modules: map[Name]*Module{}, routes: map[route]*Leg{}}
	if site.Version != Version {
		v.fail(fmt.Sprintf("version %d is not known to this roipd", site.Version),
			fmt.Sprintf("write version: %d, or upgrade roipd", Version), &site.Version)
		return
	}
	if len(site.Racks) == 0 {
		v.fail("there is no rack", `add one, as in "racks: [{name: main}]"`, &site.Racks)
	}
	if !v.isFewEnough(len(site.Racks), maxRacks, "racks", &site.Racks) ||
		!v.isFewEnough(len(site.TalkGroups), maxTalkGroups, "talk groups", &site.TalkGroups) {
		return
	}
	racks := map[Name]*Rack{}
	for i := range site.Racks {
		rack := &site.Racks[i]
		if first := racks[rack.Name]; first != nil {
			v.fail(fmt.Sprintf("the rack on line %d is named %q too", v.lines[first], rack.Name), "give each its own name", &rack.Name)
		}
		racks[rack.Name] = rack
		v.checkRack(rack)
	}
	v.checkCluster()
	v.checkSiteRadios()
	v.checkTalkGroups()
	v.checkAccounts()
	v.checkAgencies()
	v.checkSIP()
	v.checkUnits()
	v.checkRecords()
	v.checkMessages()
}

func (v *validator) isFewEnough(count, limit int, what string, list any) bool {
	if count > limit {
		v.fail(fmt.Sprintf("there are %d %s", count, what), fmt.Sprintf("use at most %d", limit), list)
	}
	return count <= limit
}

func (v *validator) checkRack(rack *Rack) {
	rack.Data = v.resolve(rack.Data)
	v.checkTLS(&rack.TLS)
	ports := portTable{}
	v.ports = append(v.ports, ports)
	for i := range rack.Vocoders.Devices {
		device := &rack.Vocoders.Devices[i]
		isSame := func(other VocoderDevice) bool { return other.Serial == device.Serial && other.Server == device.Server }
		if (device.Serial != "") == device.Server.IsSet() {
			v.fail("a vocoder needs either serial or server", `write {serial: /dev/ttyUSB0} or {server: "192.0.2.9:2460"}`, device)
		} else if slices.ContainsFunc(rack.Vocoders.Devices[:i], isSame) {
			v.fail("this vocoder is listed twice", "list each once; the chip says how many channels it has", device)
		}
	}
	v.checkModules(rack, ports)
}
