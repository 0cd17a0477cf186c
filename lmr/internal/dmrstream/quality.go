package dmrstream

import (
	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
)

const (
	// checkedBits is how many bits of a voice burst are protected. Every frame's errors are scaled to it.
	checkedBits = 141
	// lostErrors is what MMDVMHost counts for a frame that it cannot repair.
	lostErrors = 10

	// The bytes of Packet.Reception.
	errorCount = 0
	strength   = 1 // minus the dBm
)

// Qualities has one entry for each frame of a burst.
type Qualities [dmr.BurstFrames]bridge.Quality

// Qualities says how well the packet's frames were received. A repeater that repairs frames counts the errors of all
// three together, and puts an erasure in place of one that it has lost. One that does not leaves the errors in them.
func (p *Packet) Qualities(frames *dmr.Frames) (qualities Qualities) {
	reported := min(int(p.Reception[errorCount]), checkedBits)
	var damage [dmr.BurstFrames]codec.Damage
	found, erasures := 0, 0
	for i := range damage {
		damage[i] = codec.Inspect(codec.AMBE, frames[i*dmr.FrameSize:][:dmr.FrameSize])
		found += damage[i].BitErrors
		if isErasure(damage[i]) {
			erasures++
		}
	}
	for i, d := range damage {
		var errors int
		switch {
		case isErasure(d):
			errors = lostErrors * dmr.BurstFrames
		case reported == 0, reported == found:
			errors = d.BitErrors * dmr.BurstFrames
		default:
			errors = max(reported-erasures*lostErrors, 0) * dmr.BurstFrames / (dmr.BurstFrames - erasures)
		}
		qualities[i] = bridge.Quality{
			BitErrors: uint16(min(errors, checkedBits)), BitsChecked: checkedBits, RSSI: -int16(p.Reception[strength]),
			// An erasure may be the filler of a server that knows nothing of the air.
			IsUnproven: p.Reception == [2]byte{} && d.BitErrors == 0,
		}
	}
	return qualities
}

func isErasure(d codec.Damage) bool { return d.IsLost && d.BitErrors == 0 }

// SetStrength is for a link that counts no errors. It takes minus the dBm, or zero if that is not known.
func (p *Packet) SetStrength(minusDBm uint8) { p.Reception = [2]byte{strength: minusDBm} }

// SetReception reports on the frames of a voice burst as a repeater would.
func (p *Packet) SetReception(frames []bridge.Quality) {
	var meter bridge.SignalMeter
	for _, q := range frames {
		meter.Add(q)
	}
	signal := meter.Signal()
	p.Reception = [2]byte{strength: byte(min(max(-signal.RSSI, 0), 255))}
	if signal.BitsChecked > 0 {
		p.Reception[errorCount] = byte(min((signal.BitErrors*checkedBits+signal.BitsChecked/2)/signal.BitsChecked, checkedBits))
	} else {
		p.Reception[strength] = 0 // a strength beside a count of zero would be read as a burst without errors
	}
}
