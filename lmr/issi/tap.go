package issi

import (
	"bytes"
	"cmp"
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
)

// maxNoted bounds the calls and the pairs of ports that a directory remembers.
const maxNoted = 20000

// A directory has the group of each session that a capture's SIP has set up. The packets of a session seldom name it.
type directory struct {
	// offers has the RTP port in each INVITE, by Call-ID and branch.
	offers map[[2]string]netip.AddrPort
	// groups is by the ports at both ends. One end alone stands in where the capture lacks the other.
	groups map[[2]netip.AddrPort]bridge.GroupID
}

func newDirectory() lmr.Directory {
	return &directory{offers: map[[2]string]netip.AddrPort{}, groups: map[[2]netip.AddrPort]bridge.GroupID{}}
}

func (d *directory) Note(datagram []byte) {
	if !bytes.HasPrefix(datagram, []byte("INVITE ")) && !bytes.HasPrefix(datagram, []byte("SIP/2.0 2")) {
		return
	}
	m, fault := parseMessage(datagram)
	if fault != nil || m.group.id == 0 || !m.media.IsValid() {
		return
	}
	if len(d.groups)+len(d.offers) > maxNoted {
		clear(d.groups)
		clear(d.offers)
	}
	d.groups[[2]netip.AddrPort{m.media}] = m.group.id
	if key := [2]string{m.callID, m.branch}; m.status == 0 {
		d.offers[key] = m.media
	} else if offer, ok := d.offers[key]; ok {
		d.groups[[2]netip.AddrPort{offer, m.media}] = m.group.id
		d.groups[[2]netip.AddrPort{m.media, offer}] = m.group.id
	}
}

func (d *directory) NewTap(route lmr.Route, from, to netip.AddrPort) lmr.Tap {
	return &tap{member: route, directory: d, from: from, to: to}
}

// newTap knows a call's group only from its header word.
func newTap(route lmr.Route) lmr.Tap { return &tap{member: route, directory: &directory{}} }

type tap struct {
	member    lmr.Route
	directory *directory
	from, to  netip.AddrPort
	// receiver is nil until the hop has proved to be of this protocol.
	receiver *receiver
	packet   packet
}

func (t *tap) Receive(datagram []byte, now time.Time) {
	p := &t.packet
	if p.parse(datagram) != nil || !p.kind.hasTalker() && p.kind != kindEnd {
		return
	}
	if t.receiver == nil {
		t.receiver = &receiver{listener: t}
	}
	t.receiver.take(p, now)
}

func (t *tap) route(in *incoming, first *packet, _ *bridge.TalkOptions) *bridge.Member {
	if first.frames == 0 {
		return nil
	}
	known := t.directory.groups
	in.group = cmp.Or(known[[2]netip.AddrPort{t.from, t.to}], known[[2]netip.AddrPort{t.to}], known[[2]netip.AddrPort{t.from}], in.header.group())
	in.isRequested = false // nobody here denies it
	return t.member(lmr.Address{TalkGroup: in.group}, false)
}

func (*tap) keep(*incoming, *packet, bridge.FrameNumber, time.Time) {}
