package rack

import (
	"fmt"
	"net/netip"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/configs"
)

var pttModes = map[string]rtp.PTTMode{"packets": rtp.PTTPackets, "vox": rtp.PTTVox, "floor": rtp.PTTFloor}

type streamPlan struct {
	streamKey
	member bridge.MemberOptions
	scan   scanPlan
	// In a cluster, aside is where to send from if the entry's ports are not to be had, as when they are on a
	// foreign address.
	aside     netip.AddrPort
	isForeign bool
}

// streamKey is the part of an RTP entry that cannot change while it runs.
type streamKey struct {
	options rtp.Options // without its remotes
	send    []string
	scans   bool
}

func newStreamPlan(site *configs.Site, rack *configs.Rack, g *configs.TalkGroup, entry configs.RTP) streamPlan {
	key := streamKey{scans: len(entry.Scan) > 0, options: rtp.Options{
		Listen: entry.Listen.On(rack), Allow: networks(entry.Allow),
		Multicast: link.Multicast{Local: rack.Address, TTL: entry.TTL},
		TalkGroup: g.ID, Format: entry.Codec, PayloadType: rtp.PayloadType(entry.PayloadType),
		Packet: entry.Packet, Timeout: entry.Timeout,
		PTT: pttModes[entry.PTT], VoxHang: entry.VoxHang, AnnounceDSCP: entry.AnnounceDSCP,
		Repair: rtp.RepairOptions{History: g.History, Limit: g.Repair.Limit},
		SRTP:   entry.Key(), Reports: true,
	}}
	o := &key.options
	for _, to := range entry.Send {
		key.send = append(key.send, to.From(rack))
	}
	o.Listen = link.Reaching(o.Listen, key.send...)
	isForeign := func(port configs.Port) bool {
		host := port.On(rack).Addr()
		return len(site.Racks) > 1 && host != rack.Address && !host.IsMulticast() && !host.IsUnspecified()
	}
	if host := o.Listen.Addr(); entry.Listen.IsSet() && !host.IsMulticast() && !host.IsUnspecified() && !isForeign(entry.Listen) {
		o.Multicast.Local = host
	}
	if entry.Repair.IsSet() {
		o.Repair.Listen = entry.Repair.On(rack)
	}
	name := fmt.Sprintf("rtp:%d", o.Listen.Port())
	if !entry.Listen.IsSet() {
		name = "rtp>" + entry.Send[0].From(&site.Racks[0])
	}
	wanted := streamPlan{streamKey: key, member: memberOptions(name, entry.Member), isForeign: isForeign(entry.Listen) || isForeign(entry.Repair)}
	wanted.scan = scanPlan{list: entry.Scan, hang: entry.ScanHang}
	if o.PTT == rtp.PTTFloor {
		wanted.member.Acknowledgers = len(key.send)
	}
	if len(site.Racks) > 1 {
		wanted.aside = link.Reaching(netip.AddrPortFrom(rack.Address, 0), key.send...)
	}
	return wanted
}
