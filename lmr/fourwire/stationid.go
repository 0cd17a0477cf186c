package fourwire

import "github.com/roipd/roipd/lmr/fourwire/internal/dsp"

// A station ID waits until the channel has been clear for this many frames.
const clearBeforeID = 50

// An idTimer counts frames until the station ID is due.
type idTimer struct {
	period  int // zero if there is no ID
	always  bool
	elapsed int
	clear   int
}

// set keeps the time that has gone by since the last ID.
func (i *idTimer) set(id *StationID) {
	i.period, i.always = 0, false
	if id.Text != "" {
		i.period, i.always = dsp.Frames(id.Every), id.Always
	}
}

func (i *idTimer) tick(transmitting, busy bool) (due bool) {
	if i.elapsed > 0 || transmitting || i.always {
		i.elapsed = min(i.elapsed+1, i.period)
	}
	if i.clear = min(i.clear+1, clearBeforeID); busy {
		i.clear = 0
	}
	return i.period > 0 && i.elapsed == i.period && i.clear == clearBeforeID
}

func (i *idTimer) restart() { i.elapsed = 0 }
