package dmrdata

import (
	"hash/fnv"
	"slices"

	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr/dmr"
)

// A Transmission is one control block, or a header and its blocks. It has no preambles.
type Transmission []dmr.Block

// rawVersion opens a direct.Raw that holds a transmission. Each block follows as its data type and its bytes.
const rawVersion = 1

// Raw returns the transmission as it travels between links.
func (t Transmission) Raw() direct.Raw {
	raw := direct.Raw{rawVersion}
	for i := range t {
		raw = append(append(raw, byte(t[i].Type)), t[i].Bytes()...)
	}
	return raw
}

// FromRaw returns nil for what is not a transmission.
func FromRaw(raw direct.Raw) (t Transmission) {
	if len(raw) < 2 || raw[0] != rawVersion {
		return nil
	}
	for raw = raw[1:]; len(raw) > 0; {
		k := dmr.Block{Type: dmr.DataType(raw[0])}
		isOpening := k.Type == dmr.TypeCSBK || k.Type == dmr.TypeDataHeader
		if len(raw) <= k.Type.Size() || len(t) > maxBlocks || !isOpening && (len(t) == 0 || !isRate(k.Type)) {
			return nil
		}
		raw = raw[1+copy(k.Bytes(), raw[1:]):]
		t = append(t, k)
	}
	return t
}

func (t Transmission) isControl() bool { return t[0].Type == dmr.TypeCSBK }
func (t Transmission) header() *header { return (*header)(t[0].Data[:]) }

// IsShortData reports whether it is a packet of that format, which some repeaters lose.
func (t Transmission) IsShortData() bool { return !t.isControl() && t.header().isShort() }

// IsAnswer reports whether its destination is listening for it, and so needs no preamble.
func (t Transmission) IsAnswer() bool {
	if t.isControl() {
		return readControl(control(t[0].Data[:])).Answers != ""
	}
	return t.header().format() == formatResponse
}

// Preamble returns the one that stands so many bursts before the transmission, counting from 1.
func (t Transmission) Preamble(before int, call dmr.Call) dmr.Block {
	const dataFollows, toGroup = 0x80, 0x40
	c := newControl(opPreamble, 0, call.Destination, call.Source)
	c[3] = byte(len(t) + before - 1)
	if !t.isControl() {
		c[2] = dataFollows
	}
	if !call.Private {
		c[2] |= toGroup
	}
	return c.block()
}

// ForGroup returns a transmission to a talk group as one to another. It is the same if the groups are.
func (t Transmission) ForGroup(group dmr.ID) Transmission {
	if t.isControl() {
		c := control(t[0].Data[:])
		group.Put(c[controlFirst:])
		return Transmission{c.block()}
	}
	h := *t.header()
	old := h.destination()
	if old == group {
		return t
	}
	group.Put(h[headerDestination:])
	if p, fault := readPacket(h, t[1:]); fault == nil && p.holdsIP() && readdressIP(p.payload, old, group) {
		return p.build()
	}
	return slices.Concat(Transmission{h.block()}, t[1:])
}

// WithoutRate1 returns a packet at rate 1 as one at rate 3/4, or nil if it cannot be rebuilt.
func (t Transmission) WithoutRate1() Transmission {
	if t[len(t)-1].Type != dmr.TypeRate1 {
		return t
	}
	p, fault := readPacket(*t.header(), t[1:])
	if fault != nil || p.isOpaque || p.header.format() <= formatResponse {
		return nil
	}
	p.rate = dmr.TypeRate34
	return p.build()
}

// digest leaves out what differs between the copies that ForGroup and WithoutRate1 make.
func digest(m *direct.Message, parts ...[]byte) uint64 {
	ids := [7]byte{6: m.Sequence}
	dmr.ID(m.Source).Put(ids[:])
	if m.IsPrivate {
		dmr.ID(m.Destination).Put(ids[3:])
	}
	sum := fnv.New64a()
	sum.Write(ids[:])
	for _, part := range parts {
		sum.Write(part)
	}
	return sum.Sum64()
}
