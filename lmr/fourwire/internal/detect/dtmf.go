package detect

import "github.com/roipd/roipd/lmr/fourwire/internal/dsp"

const (
	// Two blocks fit into the shortest digit, of 40 ms, wherever it starts.
	dtmfBlock    = 102
	minDTMFLevel = -45 // of each tone
	minDTMFShare = 0.75
	maxTwist     = 8 // the ratio of the tones' powers: 9 dB
	keypad       = "123A456B789C*0#D"
)

var (
	dtmfRows    = [4]float64{697, 770, 852, 941}
	dtmfColumns = [4]float64{1209, 1336, 1477, 1633}
)

// DTMF decodes dialled digits. The zero DTMF is ready for use.
type DTMF struct {
	block      [dtmfBlock]float32
	filled     int
	last, held byte
}

// Hear takes the next frame, and returns the digit that began in it, or zero.
func (d *DTMF) Hear(frame *dsp.Frame) (digit byte) {
	for rest := frame[:]; len(rest) > 0; {
		n := copy(d.block[d.filled:], rest)
		if rest, d.filled = rest[n:], d.filled+n; d.filled < dtmfBlock {
			break
		}
		d.filled = 0
		key := d.key()
		if key == d.last && key != d.held {
			d.held, digit = key, max(digit, key)
		}
		d.last = key
	}
	return digit
}

func (d *DTMF) key() byte {
	all := dsp.Power(d.block[:])
	if dsp.Decibels(all) < minDTMFLevel {
		return 0
	}
	row, low := d.strongest(&dtmfRows)
	column, high := d.strongest(&dtmfColumns)
	if low+high < minDTMFShare*all || max(low, high) > maxTwist*min(low, high) ||
		dsp.Decibels(min(low, high)) < minDTMFLevel {
		return 0
	}
	return keypad[len(dtmfColumns)*row+column]
}

func (d *DTMF) strongest(tones *[4]float64) (index int, power float64) {
	for i, hz := range tones {
		if p := dsp.TonePower(d.block[:], hz); p > power {
			index, power = i, p
		}
	}
	return index, power
}
