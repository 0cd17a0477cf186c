package plan

import (
	"fmt"
	"net/netip"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/configs"
)

var pttModes = map[string]rtp.PTTMode{"packets": rtp.PTTPackets, "vox": rtp.PTTVox, "floor": rtp.PTTFloor}

// Stream is an RTP entry.
type Stream struct {
	StreamKey
	Member bridge.MemberOptions
	Scan   Scan
	// Spare is set in a cluster. It is where to send from while the entry's own ports are not to be had, as when
	// IsForeign says that they are on an address which is not this rack's.
	Spare     netip.AddrPort
	IsForeign bool
}

// StreamKey is the part of an RTP entry that cannot change while it runs.
type StreamKey struct {
	// Options lacks the remotes, which are made from Send.
	Options rtp.Options
	Send    []string
	Scans   bool
}

// NewStream plans an RTP entry by itself.
func NewStream(site *configs.Site, rack *configs.Rack, g *configs.TalkGroup, entry configs.RTP) Stream {
	key := StreamKey{Scans: len(entry.Scan) > 0, Options: rtp.Options{
		Listen: entry.Listen.On(rack), Allow: Networks(entry.Allow),
		Multicast: link.Multicast{Local: rack.Address, TTL: entry.TTL},
		TalkGroup: g.ID, Format: entry.Codec, PayloadType: rtp.PayloadType(entry.PayloadType),
		Packet: entry.Packet, Timeout: entry.Timeout,
		PTT: pttModes[entry.PTT], VoxHang: entry.VoxHang, AnnounceDSCP: entry.AnnounceDSCP,
		Repair: rtp.RepairOptions{History: g.History, Limit: g.Repair.Limit},
		SRTP:   entry.Key(), Reports: true, Redundant: entry.Redundant,
	}}
	o := &key.Options
	for _, to := range entry.Send {
		key.Send = append(key.Send, to.From(rack))
	}
	o.Listen = link.Reaching(o.Listen, key.Send...)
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
	s := Stream{
		StreamKey: key, Member: memberOptions(name, entry.Member), Scan: Scan{list: entry.Scan, Hang: entry.ScanHang},
		IsForeign: isForeign(entry.Listen) || isForeign(entry.Repair),
	}
	s.Member.NoCatchUp = s.Member.NoCatchUp || o.Redundant // a standby cannot shorten a call just as the home does
	if o.PTT == rtp.PTTFloor {
		s.Member.Acknowledgers = len(key.Send)
	}
	if len(site.Racks) > 1 {
		s.Spare = link.Reaching(netip.AddrPortFrom(rack.Address, 0), key.Send...)
	}
	return s
}
