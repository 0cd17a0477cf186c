package configs

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/codec"
)

// RTP is one RTP member of a talk group.
type RTP struct {
	Listen       Port          `yaml:"listen"`
	Send         []HostPort    `yaml:"send"`
	Allow        []Network     `yaml:"allow"`
	Codec        codec.Format  `yaml:"codec" default:"pcmu" oneof:"pcmu pcma l16 opus ambe imbe"`
	PayloadType  uint8         `yaml:"payload_type" range:"97 127"`
	Packet       time.Duration `yaml:"packet" default:"20ms" oneof:"20ms 40ms 60ms"`
	PTT          string        `yaml:"ptt" default:"packets" oneof:"packets vox floor"`
	VoxHang      time.Duration `yaml:"vox_hang" range:"100ms 10s"`
	AnnounceDSCP uint8         `yaml:"announce_dscp" range:"1 63"`
	Timeout      time.Duration `yaml:"timeout" default:"500ms" range:"100ms 10s"`
	TTL          int           `yaml:"ttl" default:"16" range:"1 255"`
	Repair       Port          `yaml:"repair"`
	SRTPKey      Secret        `yaml:"srtp_key"`
	Member
}

// Key is the zero Key for an entry without SRTP.
func (entry *RTP) Key() rtp.Key {
	key, _ := rtp.ParseKey(entry.SRTPKey.Reveal()) // it has been checked
	return key
}

func (v *validator) checkRTP(entry *RTP) {
	if _, err := rtp.ParseKey(entry.SRTPKey.Reveal()); err != nil && v.isGiven(&entry.SRTPKey) {
		v.fail("srtp_key: "+err.Error(), `"openssl rand -base64 30" prints one`, &entry.SRTPKey)
	}
	switch {
	case !entry.Listen.IsSet() && len(entry.Send) == 0:
		v.fail("the rtp entry neither listens nor sends", "add listen, send or both", entry)
	case entry.Codec == codec.Opus && entry.Packet != codec.FrameDuration:
		v.fail("packet: Opus is sent in 20 ms packets", "remove it", &entry.Packet)
	case entry.PayloadType != 0 && (entry.Codec == codec.PCMU || entry.Codec == codec.PCMA):
		v.fail(fmt.Sprintf("payload_type: that of %s is fixed", entry.Codec), "remove it", &entry.PayloadType)
	case !v.isFewEnough(len(entry.Send), maxSend, "destinations", &entry.Send):
		return
	}
	for i, ports := range v.ports {
		rack := &v.site.Racks[i]
		listen, repair := entry.Listen.On(rack), entry.Repair.On(rack)
		control := netip.AddrPortFrom(listen.Addr(), listen.Port()+1)
		if entry.Listen.IsSet() && v.claim(ports, listen, &entry.Listen, "the RTP port") {
			v.claim(ports, control, &entry.Listen, "the RTCP port that follows RTP")
		}
		if repair.Addr().IsMulticast() {
			v.fail("repair: requests come by unicast", "give just the port", &entry.Repair)
		} else if repair != listen && repair != control {
			v.claim(ports, repair, &entry.Repair, "the repair port")
		}
		for j := range entry.Send {
			v.checkReach(rack, entry.Listen, &entry.Send[j])
		}
	}
}
