package demo

import (
	"fmt"
	"net"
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

// ports are those of the rack.
type ports struct{ http, master, reflector, console, vehicles, repair uint16 }

func loopback(port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), port)
}

// freePorts asks the system for ports, and holds each, with the one after it, until it has them all.
func freePorts() (p ports, err error) {
	web, err := net.Listen("tcp", loopback(0).String())
	if err != nil {
		return p, err
	}
	defer web.Close() //nolint:errcheck // never used
	p.http = netip.MustParseAddrPort(web.Addr().String()).Port()
	for _, port := range []*uint16{&p.master, &p.reflector, &p.console, &p.vehicles, &p.repair} {
		for *port == 0 {
			first, err := net.ListenPacket("udp", loopback(0).String())
			if err != nil {
				return p, err
			}
			defer first.Close() //nolint:errcheck // never used
			number := netip.MustParseAddrPort(first.LocalAddr().String()).Port()
			if next, err := net.ListenPacket("udp", loopback(number+1).String()); err == nil {
				defer next.Close() //nolint:errcheck // never used
				*port = number
			}
		}
	}
	return p, nil
}

func writeSite(folder string, p ports, console, repairing, plain netip.AddrPort) (*configs.Site, string, error) {
	path := filepath.Join(folder, "site.yaml")
	text := fmt.Sprintf(siteTemplate, p.http, p.master, p.reflector, p.console, console, p.vehicles, repairing, plain, p.repair)
	if err := os.WriteFile(path, []byte(text), 0o666); err != nil {
		return nil, "", err
	}
	site, err := configs.Load(path)
	return site, path, err
}
