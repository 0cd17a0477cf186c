package configs

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"time"

	"github.com/goccy/go-yaml/ast"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
)

// UnitFile is the file of "roipd unit", checked, with every default filled in.
type UnitFile struct {
	Version    int              `yaml:"version" need:"yes"`                       // always 1
	ID         bridge.RadioID   `yaml:"id" need:"yes" range:"1 16776415"`         // its radio ID
	Key        Secret           `yaml:"key" need:"yes"`                           // its secret, from "roipd key"
	MAC        string           `yaml:"mac"`                                      // shown in the registry. It proves nothing
	IMEI       string           `yaml:"imei"`                                     // shown in the registry. It proves nothing
	TalkGroups []bridge.GroupID `yaml:"talkgroups" need:"yes" range:"1 16777215"` // up to 16. The speaker prefers them in this order
	Service
	VoIP Service `yaml:"voip"` // another site with the same talk groups and this unit, as the last fallback

	Codec          codec.Format  `yaml:"codec" default:"ambe" oneof:"ambe imbe pcmu opus"` // what it sends and hears
	Packet         time.Duration `yaml:"packet" oneof:"20ms 40ms 60ms"`                    // the voice in each packet; 60ms by default. Opus has 20ms only
	Heartbeat      Heartbeat     `yaml:"heartbeat"`                                        // how a dead path is found
	Limits         UnitLimits    `yaml:"limits"`                                           // when a path counts as poor
	HoldDown       time.Duration `yaml:"hold_down" default:"10s" range:"0s 24h"`           // how long a path or radio that has failed must be good before it is used
	OpenMicrophone time.Duration `yaml:"open_microphone" range:"0s 5m"`                    // the longest that a supervisor may listen at a time. By default none may

	Address netip.Addr  `yaml:"address" default:"127.0.0.1"` // where the bare ports of its modules are opened
	Modules []Module    `yaml:"modules"`                     // its links to its radios, as a rack has them
	Radios  []UnitRadio `yaml:"radios"`                      // up to two fallbacks, best first
}

// Service is a site as a unit knows it.
type Service struct {
	SiteKey PublicKey  `yaml:"site_key" need:"yes"` // the site's public key
	Racks   []HostPort `yaml:"racks" need:"yes"`    // up to 16, best first
	Paths   []DataPath `yaml:"paths"`               // up to three data paths, best first. By default there is one, as routed
}

// DataPath is one way to the racks. Its own Racks are the same ones, at the addresses that they have that way.
type DataPath struct {
	Interface string     `yaml:"interface"` // the network interface to send by; Linux only
	Address   netip.Addr `yaml:"address"`   // the local address to send from
	Racks     []HostPort `yaml:"racks"`     // the same racks in the same order, at the addresses that they have by this path
}

// Heartbeat is a unit's timers.
type Heartbeat struct {
	Idle   time.Duration `yaml:"idle" default:"25s" range:"1s 10m"`     // between heartbeats outside a call. Keep it below the NAT's timeout
	Quick  time.Duration `yaml:"quick" default:"100ms" range:"40ms 5s"` // between heartbeats in a call
	Misses int           `yaml:"misses" default:"4" range:"2 20"`       // how many in a row make a path down
}

// UnitLimits say when a unit leaves a path that still answers.
type UnitLimits struct {
	Deviations float64       `yaml:"deviations" default:"2" range:"1 100"`       // how far the short mean may be above the long one
	Loss       float64       `yaml:"loss" default:"15" range:"1 100"`            // in per cent
	RoundTrip  time.Duration `yaml:"round_trip" default:"800ms" range:"20ms 6s"` // the limit of the short mean
	Window     time.Duration `yaml:"window" default:"10s" range:"2s 1m"`         // of the short mean. That of the long one is fifty times as long
}

// UnitRadio is a module that a unit falls back on.
type UnitRadio struct {
	Module    Name          `yaml:"module" need:"yes"`   // the module that reaches the radio
	System    Name          `yaml:"system"`              // the radio system's name. The registry knows the radio by it, if a module of the site's leg has that name
	Channels  []UnitChannel `yaml:"channels" need:"yes"` // where each talk group is on this radio
	InService InService     `yaml:"in_service"`          // what tells that it is in range. Without it, the radio is used whenever its module is up
}

// UnitChannel is where a radio finds one of the unit's talk groups. Its other keys are a leg's.
type UnitChannel struct {
	TalkGroup bridge.GroupID `yaml:"talkgroup" need:"yes" range:"1 16777215"` // its id
	Name      string         `yaml:"name"`                                    // for the registry
	TG        bridge.GroupID `yaml:"tg" range:"1 16777215"`                   // as a leg has it
	Slot      lmr.Slot       `yaml:"slot" range:"1 2"`                        // as a leg has it
	Mode      Mode           `yaml:"mode" oneof:"p25 dmr analog"`             // as a leg has it
	Channel   Channel        `yaml:"channel"`                                 // as a leg has it
	// Leg is the same as a rack would have it.
	Leg Leg
}

const (
	maxChannelName = 40
	noSource       = 9999999
)

// LoadUnit is Load for a unit's file.
func LoadUnit(path string) (*UnitFile, error) {
	data, err := readConfig(path)
	if err != nil {
		return nil, err
	}
	f, d := &UnitFile{}, newDecoder(path)
	if d.read(plainText(data), f) {
		(&validator{decoder: d, modules: map[Name]*Module{}, routes: map[route]*Leg{}}).checkUnitFile(f)
	}
	if err := d.outcome(); err != nil {
		return nil, err
	}
	return f, nil
}

// Rack is the unit as its modules see it.
func (f *UnitFile) Rack() *Rack { return &Rack{Name: "unit", Address: f.Address, Modules: f.Modules} }

var validIMEI = regexp.MustCompile(`^\d{14,16}$`)

func (v *validator) checkUnitFile(f *UnitFile) {
	if f.Version != Version {
		v.fail(fmt.Sprintf("version %d is not known to this roipd", f.Version), fmt.Sprintf("write version: %d, or upgrade roipd", Version), &f.Version)
		return
	}
	v.checkKey("key", &f.Key)
	v.checkGroupList(&f.TalkGroups, unit.MaxGroups)
	if mac, err := net.ParseMAC(f.MAC); f.MAC != "" && err != nil {
		v.fail(fmt.Sprintf("mac: %q is not a hardware address", f.MAC), "write it as in 02:00:5e:10:00:01", &f.MAC)
	} else {
		f.MAC = mac.String()
	}
	if f.IMEI != "" && !validIMEI.MatchString(f.IMEI) {
		v.fail(fmt.Sprintf("imei: %q is not one", f.IMEI), "write its 14 to 16 digits", &f.IMEI)
	}
	if f.Codec == codec.Opus && f.Packet > codec.FrameDuration {
		v.fail("packet: Opus goes in packets of 20ms", "remove it", &f.Packet)
	}
	if v.checkService(&f.Service); v.isGiven(&f.VoIP) {
		if v.checkService(&f.VoIP); f.VoIP.SiteKey == f.SiteKey {
			v.fail("voip: this is the unit's own site", "list that site's racks under racks; voip is for another", &f.VoIP)
		}
	}
	v.checkRack(f.Rack())
	if v.isFewEnough(len(f.Radios), unit.MaxRadios, "radios", &f.Radios) {
		for i := range f.Radios {
			v.checkRadio(f, &f.Radios[i])
			v.checkInService(&f.Radios[i].InService)
		}
	}
	for i := range f.Modules {
		if m := &f.Modules[i]; !slices.ContainsFunc(f.Radios, func(r UnitRadio) bool { return r.Module == m.Name }) {
			v.fail(fmt.Sprintf("module %s is no radio's", m.Name), "name it under radios, or remove it", m)
		}
	}
	if len(f.Radios) == unit.MaxRadios && f.Radios[0].Module == f.Radios[1].Module {
		v.fail("module: the first radio has it too", "give each radio its own", &f.Radios[1].Module)
	}
}

func (v *validator) checkService(s *Service) {
	if len(s.Racks) == 0 {
		v.fail("racks: the list is empty", `name one, as in "192.0.2.1:5600"`, &s.Racks)
	}
	if len(s.Paths) == 0 {
		s.Paths = []DataPath{{}}
	}
	v.isFewEnough(len(s.Racks), unit.MaxRacks, "racks", &s.Racks)
	v.isFewEnough(len(s.Paths), unit.MaxPaths, "data paths", &s.Paths)
	for i := range s.Paths {
		if p := &s.Paths[i]; p.Racks == nil {
			p.Racks = s.Racks
		} else if len(p.Racks) != len(s.Racks) {
			v.fail(fmt.Sprintf("racks: this path has %d, and the unit %d", len(p.Racks), len(s.Racks)), "list the same racks in the same order", &p.Racks)
		}
	}
}

func (v *validator) checkRadio(f *UnitFile, r *UnitRadio) {
	if r.System = cmp.Or(r.System, r.Module); len(r.Channels) == 0 {
		v.fail("channels: the list is empty", "say where the radio finds the unit's talk groups", &r.Channels)
	}
	for i := range r.Channels {
		c := &r.Channels[i]
		switch {
		case !slices.Contains(f.TalkGroups, c.TalkGroup):
			v.fail(fmt.Sprintf("talkgroup: %d is not one of the unit's", c.TalkGroup), "add it to talkgroups", &c.TalkGroup)
		case slices.ContainsFunc(r.Channels[:i], func(other UnitChannel) bool { return other.TalkGroup == c.TalkGroup }):
			v.fail(fmt.Sprintf("talkgroup: this radio has a channel for %d already", c.TalkGroup), "list each once", &c.TalkGroup)
		case len(c.Name) > maxChannelName:
			v.fail("name: it is too long", fmt.Sprintf("use at most %d bytes", maxChannelName), &c.Name)
		}
		c.Leg = Leg{Modules: []Name{r.Module}, TG: c.TG, Slot: c.Slot, Mode: c.Mode, Channel: c.Channel, DefaultSource: noSource}
		l := &c.Leg
		v.lines[l], v.lines[&l.Slot], v.lines[&l.Mode], v.lines[&l.Modules[0]] = v.lines[c], v.lines[c], v.lines[c], v.lines[&r.Module]
		v.checkLeg(&TalkGroup{ID: c.TalkGroup}, l)
		if v.checkChannel(l); c.Name == "" && l.Slot != 0 {
			c.Name = fmt.Sprintf("tg %d slot %d", l.TG, l.Slot)
		}
		c.Name = cmp.Or(c.Name, fmt.Sprintf("tg %d", l.TG))
	}
}

// Options has all that the file says.
func (f *UnitFile) Options() unit.Options {
	key, _ := unit.ParseSecret(f.Key.Reveal()) // it has been checked
	o := unit.Options{
		ID: f.ID, Key: key, MAC: f.MAC, IMEI: f.IMEI, Groups: f.TalkGroups, Service: f.options(), VoIP: f.VoIP.options(),
		Format: f.Codec, Frames: int(f.Packet / codec.FrameDuration),
		Timers:   unit.Timers{Idle: f.Heartbeat.Idle, Quick: f.Heartbeat.Quick, Misses: f.Heartbeat.Misses, Window: f.Limits.Window},
		Limits:   unit.Limits{Deviations: f.Limits.Deviations, Loss: f.Limits.Loss, RoundTrip: float64(f.Limits.RoundTrip.Milliseconds())},
		HoldDown: f.HoldDown, OpenMicrophone: f.OpenMicrophone,
	}
	for _, r := range f.Radios {
		radio := unit.Radio{System: string(r.System)}
		for _, c := range r.Channels {
			radio.Channels = append(radio.Channels, unit.Channel{TalkGroup: c.TalkGroup, Name: c.Name})
		}
		o.Radios = append(o.Radios, radio)
	}
	return o
}

func (s *Service) options() unit.Service {
	service := unit.Service{SiteKey: unit.PublicKey(s.SiteKey)}
	for _, p := range s.Paths {
		path := unit.DataPath{Local: p.Address, Interface: p.Interface}
		for _, rack := range p.Racks {
			path.Racks = append(path.Racks, rack.From(&Rack{Address: netip.IPv4Unspecified()}))
		}
		service.Paths = append(service.Paths, path)
	}
	return service
}

// isOtherKind gives one error, in the place of one for every key, to a unit's file that is read as a site's, or the
// other way round.
func (d *decoder) isOtherKind(root ast.Node, file any) bool {
	pairs, _ := d.pairs(root, 0) // decoding reports what is wrong with them
	lines := map[string]int{}
	for _, pair := range pairs {
		lines[pair.Key.GetToken().Value] = lineOf(pair.Key)
	}
	_, wantsUnit := file.(*UnitFile)
	switch ofUnit, ofSite := lines["site_key"], max(lines["unit_key"], lines["cluster_key"]); {
	case !wantsUnit && ofUnit > 0 && lines["id"] > 0:
		d.report(ofUnit, "this is a unit's file, not a site's", `give it to "roipd unit", which checks it with --check`)
	case wantsUnit && ofSite > 0 && lines["id"] == 0:
		d.report(ofSite, "this is a site's file, not a unit's", "a unit has a file of its own, such as configs/fleet/engine-4.yaml")
	default:
		return false
	}
	return true
}
