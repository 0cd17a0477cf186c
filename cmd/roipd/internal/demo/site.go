package demo

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/roipd/roipd/configs"
)

const (
	password = "demo-password"
	dmrGroup = 91
	p25Group = 10401
)

const siteTemplate = `# The site of "roipd demo". Its ports were free when the demo ran.
version: 1
racks:
  - name: demo
    http: %d
    modules:
      - {name: hill, type: dmr-master, listen: %d, password: ` + password + `}
      - {name: county, type: p25-reflector, listen: %d}
talkgroups:
  - id: 3100
    name: Fire Dispatch
    radio:
      - {modules: [hill], tg: 91, slot: 1}
      - {modules: [county], tg: 10401}
    rtp:
      - {listen: %d, send: "%s", codec: pcmu}       # the console
      - {listen: %d, send: ["%s", "%s"], repair: %d}  # two vehicles behind a bad link
`

func writeSite(folder string, p ports, console, repairing, plain netip.AddrPort) (*configs.Site, string, error) {
	path := filepath.Join(folder, "site.yaml")
	text := fmt.Sprintf(siteTemplate, p.http, p.master, p.reflector, p.console, console, p.vehicles, repairing, plain, p.repair)
	if err := os.WriteFile(path, []byte(text), 0o666); err != nil {
		return nil, "", err
	}
	site, err := configs.Load(path)
	return site, path, err
}
