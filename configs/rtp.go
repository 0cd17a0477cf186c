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
	Listen       Port          `yaml:"listen"`                                                    // our RTP port, or a multicast group; any free port by default. The next port takes RTCP
	Send         []HostPort    `yaml:"send"`                                                      // up to 1,000 far ends or multicast groups
	Allow        []Network     `yaml:"allow"`                                                     // the networks that may send; by default the hosts and groups in send, and loopback
	Codec        codec.Format  `yaml:"codec" default:"pcmu" oneof:"pcmu pcma l16 opus ambe imbe"` // what is sent
	PayloadType  uint8         `yaml:"payload_type" range:"97 127"`                               // for all but G.711. Without it 97 is sent, and any dynamic type is taken
	Packet       time.Duration `yaml:"packet" default:"20ms" oneof:"20ms 40ms 60ms"`              // the voice in each packet sent. Opus has 20ms only
	PTT          string        `yaml:"ptt" default:"packets" oneof:"packets vox floor"`           // a call lasts while packets arrive, while they hold speech, or from a granted request to its release
	VoxHang      time.Duration `yaml:"vox_hang" range:"100ms 10s"`                                // with vox, the time without speech that ends a call; 700ms by default
	AnnounceDSCP uint8         `yaml:"announce_dscp" range:"1 63"`                                // the DSCP that makes a call an announcement. roipd marks everything 46, so choose another
	Timeout      time.Duration `yaml:"timeout" default:"500ms" range:"100ms 10s"`                 // the time without a packet that ends a call
	TTL          int           `yaml:"ttl" default:"16" range:"1 255"`                            // of multicast packets
	Repair       Port          `yaml:"repair"`                                                    // the port of the second channel. With it the entry serves its listeners, and asks stock senders
	SRTPKey      Secret        `yaml:"srtp_key"`                                                  // 30 bytes in base64, with which it sends and takes only SRTP. Give each entry its own
	Redundant    bool          `yaml:"redundant"`                                                 // the standby rack sends every packet too, so that listeners hear no failover. It needs two racks, and turns catch_up off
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
	case entry.Redundant && len(entry.Send) == 0:
		v.fail("redundant: the entry sends nothing", "add send, or remove it", &entry.Redundant)
	case entry.Redundant && v.isGiven(&entry.SRTPKey):
		v.fail("redundant: two racks cannot share an SRTP stream safely", "remove it, or srtp_key", &entry.Redundant)
	case entry.Redundant && entry.CatchUp && v.isGiven(&entry.CatchUp):
		v.fail("catch_up: two racks cannot shorten a redundant stream alike", "remove it, or redundant", &entry.CatchUp)
	case entry.Redundant && len(v.site.Racks) == 1:
		v.fail("redundant: the site has no second rack to send", "add one, or remove it", &entry.Redundant)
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
