package dmrdata

import (
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// Timeout is how long the next block of a packet is waited for.
const Timeout = time.Second

// FaultIncomplete is for a packet whose last blocks have not come.
var FaultIncomplete = drop.New(link.Short, "a data packet ended before all its blocks had come")

var (
	faultHeaderCRC  = drop.New(link.Malformed, "a data header has a bad CRC")
	faultControlCRC = drop.New(link.Malformed, "a control block has a bad CRC")
	faultNoHeader   = drop.New(link.Malformed, "a data block follows no header")
	faultFormat     = drop.New(link.Unsupported, "a data header is of a format that is not known")
	faultType       = drop.New(link.Unsupported, "multi-block control and trunking data are not carried")
)

const typeIdle dmr.DataType = 9

// An Assembler makes messages of the bursts on one slot. It holds at most one packet, of up to 127 blocks.
type Assembler struct {
	partial Transmission
	last    time.Time
}

// IsWaiting reports whether it has part of a packet.
func (a *Assembler) IsWaiting() bool { return a.partial != nil }

// Put takes the next block. It returns a message if the block completes one. A fault may be the packet's before it, and
// so may come with a message.
func (a *Assembler) Put(k dmr.Block, now time.Time) (m *direct.Message, fault *drop.Cause) {
	if a.partial != nil && now.Sub(a.last) >= Timeout {
		a.partial, fault = nil, FaultIncomplete
	}
	var own *drop.Cause
	switch {
	case k.Type == dmr.TypeCSBK:
		m, own = takeControl(k)
	case k.Type == dmr.TypeDataHeader:
		m, own = a.takeHeader(k)
	case isRate(k.Type) && a.partial == nil:
		own = faultNoHeader
	case isRate(k.Type):
		m, own = a.add(k)
	case k.Type != typeIdle:
		own = faultType
	}
	if k.Type == dmr.TypeDataHeader || isRate(k.Type) {
		a.last = now
	}
	if own != nil {
		fault = own
	}
	return m, fault
}

func takeControl(k dmr.Block) (*direct.Message, *drop.Cause) {
	body, ok := checked(&k, csbkMask)
	c := control(body)
	switch {
	case !ok:
		return nil, faultControlCRC
	case c.isLocal():
		return nil, nil
	}
	m := readControl(c)
	m.Raw, m.Digest = Transmission{k}.Raw(), digest(&m, c[:controlFirst])
	return &m, nil
}

func (a *Assembler) takeHeader(k dmr.Block) (m *direct.Message, fault *drop.Cause) {
	body, ok := checked(&k, headerMask)
	h := header(body)
	if ok && h.format() == formatProprietary && len(a.partial) == 1 {
		return a.add(k)
	}
	if a.partial != nil {
		a.partial, fault = nil, FaultIncomplete
	}
	switch {
	case !ok:
		return nil, faultHeaderCRC
	case !h.isKnown():
		return nil, faultFormat
	}
	m, _ = a.add(k) // a header alone has nothing more to fail
	return m, fault
}

func (a *Assembler) add(k dmr.Block) (*direct.Message, *drop.Cause) {
	t := append(a.partial, k) //nolint:gocritic // the result replaces it below
	h := *t.header()
	isLast := len(t) > h.blocks()
	// Some radios announce more blocks of UDT than they send, so its CRC says when it is complete.
	if a.partial = t; !isLast && (h.format() != formatUDT || len(t) == 1) {
		return nil, nil
	}
	p, fault := readPacket(h, t[1:])
	if fault != nil && !isLast {
		return nil, nil
	}
	if a.partial = nil; fault != nil {
		return nil, fault
	}
	m := p.read(t)
	return &m, nil
}
