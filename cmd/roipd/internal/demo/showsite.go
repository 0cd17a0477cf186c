package demo

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"text/template"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/configs"
	passwords "github.com/roipd/roipd/configs/password"
)

const showTemplate = `# The site of "roipd demo --serve". Simulated radios keep it busy.
version: 1
cluster_key: {{.ClusterKey}}
unit_key: {{.UnitKey.Reveal}}
racks:
  - name: north
    http: {{port "north"}}
    cluster: {{port "north cluster"}}
    modules:
      - {name: hill, type: dmr-master, listen: {{port "hill"}}, password: ` + password + `, hang_time: 0s}
      - {name: county, type: p25-reflector, listen: {{port "county"}}}
      - {name: yard, type: usrp, listen: {{port "yard"}}, send: "127.0.0.1:{{port "yard node"}}"}
  - name: south
    http: {{port "south"}}
    cluster: {{port "south cluster"}}
    units: {{port "units"}}
    modules:
      - {name: valley, type: dmr-master, listen: {{port "valley"}}, password: ` + password + `, hang_time: 0s}
      - {name: county-2, type: p25-reflector, listen: {{port "county-2"}}}    # a spare, with no gateway yet
      - {name: harbour, type: usrp, listen: {{port "harbour"}}, send: "127.0.0.1:{{port "harbour node"}}"}
talkgroups:
  - id: 3100
    name: Fire Dispatch
    agency: fire
    shared_with: [ambulance]
    record: true
    racks: [north, south]
    floor: {queue: 4}
    radio:
      - {modules: [hill], tg: 91, slot: 1}
      - {modules: [county, county-2], tg: 10401}
    rtp:    # a command vehicle on a bad link
      - {listen: {{port "command"}}, send: "127.0.0.1:{{port "vehicle"}}", repair: {{port "repair"}}}
  - id: 3101
    name: Fireground
    agency: fire
    record: true
    radio:
      - {modules: [hill], tg: 92, slot: 2}
  - id: 3200
    name: Ambulance
    agency: ambulance
    record: true
    radio:
      - {modules: [valley], tg: 20, slot: 1}
  - id: 3300
    name: Bus Operations
    agency: transit
    record: true
    radio:
      - {modules: [valley], tg: 30, slot: 2}
  - id: 3400
    name: Public Works
    agency: works
    radio:
      - {modules: [yard]}
  - id: 3500
    name: Harbour
    agency: works
    shared_with: all
    radio:
      - {modules: [harbour]}
units:
{{- range .Buses}}
  - {id: {{.ID}}, name: {{.Name}}, agency: transit, talkgroups: [3300], public_key: {{.Key.Public}}}
{{- end}}
accounts:
  - {name: admin, role: admin, agency: all, radio_id: 3100001, priority: 10, password_hash: "{{.Hash}}"}
  - {name: fire-desk, role: dispatcher, agency: fire, radio_id: 3100002, priority: 5, password_hash: "{{.Hash}}"}
`

const showRadios = `Radio ID,Name
3100010,Command 1
3100104,Engine 4
3100207,Ladder 7
3100302,Rescue 2
3200005,Medic 5
3200012,Medic 12
3300001,Bus Control
3300207,Bus 7
3300218,Bus 18
3300224,Bus 24
7100401,County Tanker 1
`

// A showSite is the config of the showroom, and the ports that it was given.
type showSite struct {
	ClusterKey, Hash string
	UnitKey          unit.Secret
	Buses            []showUnit

	ports map[string]uint16
}

func newShowSite(webPort uint16, loginPassword string) *showSite {
	s := &showSite{ClusterKey: rand.Text(), Hash: passwords.Hash(loginPassword), UnitKey: unit.NewSecret(), ports: map[string]uint16{"north": webPort}}
	for _, number := range []bridge.RadioID{7, 18, 24, 31} {
		s.Buses = append(s.Buses, showUnit{3300200 + number, fmt.Sprint("bus-", number), unit.NewSecret()})
	}
	return s
}

func (s *showSite) address(name string) netip.AddrPort { return loopback(s.ports[name]) }

func (s *showSite) port(name string) (_ uint16, err error) {
	if s.ports[name] == 0 {
		s.ports[name], err = freePort()
	}
	return s.ports[name], err
}

// write gives each rack a folder, as if it had a server of its own.
func (s *showSite) write(folder string, racks []string) (sites []*configs.Site, err error) {
	var text strings.Builder
	err = template.Must(template.New("site").Funcs(template.FuncMap{"port": s.port}).Parse(showTemplate)).Execute(&text, s)
	for _, rack := range racks {
		path := filepath.Join(folder, rack, "site.yaml")
		if err = cmp.Or(err, os.Mkdir(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text.String()), 0o600)); err != nil {
			return nil, fmt.Errorf("the demo's site: %w", err)
		}
		site, err := configs.Load(path)
		if err != nil {
			return nil, err
		}
		sites = append(sites, site)
	}
	return sites, nil
}
