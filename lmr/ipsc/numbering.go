package ipsc

import (
	"time"

	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

// A numbering counts the packets of a call without a break. Their own sequence numbers may jump wherever an alias
// splits the call into parts.
type numbering struct {
	// previous is kept for a packet that the start of the present part has overtaken.
	present, previous part
	newest            uint16
}

// A part is a run of packets with one label. Its offset is added to their sequence numbers.
type part struct {
	label
	offset uint16
}

func newNumbering(first *packet) numbering {
	p := part{label: first.label}
	return numbering{present: p, previous: p, newest: first.sequence}
}

// isBehind reports whether a packet of the present part lies a little before the newest.
func (n *numbering) isBehind(p *packet) bool {
	behind := int16(n.newest - p.sequence - n.present.offset)
	return behind > 0 && dmrstream.Position(behind) <= dmrstream.MaxGap
}

// number takes a packet that has come so long after the last.
func (n *numbering) number(p *packet, elapsed time.Duration) uint16 {
	if late := p.sequence + n.previous.offset; p.label != n.present.label && p.label == n.previous.label && n.newest-late < dmr.SuperframeBursts {
		return late
	}
	ahead := int16(p.sequence + n.present.offset - n.newest)
	isInStep := dmrstream.Position(max(ahead, -ahead)) <= dmrstream.MaxGap
	if p.label != n.present.label {
		n.previous, n.present.label, isInStep = n.present, p.label, ahead == 1
	}
	if !isInStep {
		ahead = int16(max(elapsed.Round(dmr.BurstInterval)/dmr.BurstInterval, 1))
		n.present.offset = n.newest + uint16(ahead) - p.sequence
	}
	if ahead > 0 {
		n.newest += uint16(ahead)
	}
	return p.sequence + n.present.offset
}
