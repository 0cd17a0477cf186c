package quantar

import (
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/drop"
)

var errBlock = drop.New(link.Unsupported, "a signalling block")

// receiveBlock is given each signalling block that a station has heard, under the lock for receiving.
func (m *module) receiveBlock(from *station, _ block, now time.Time) {
	errBlock.Count(m.env.Monitor, from.tunnel.from, now)
}

// sendBlock sends a signalling block to one station, or with nil to all. It sends nothing, and returns false, if none
// is linked or if voice is being sent. It takes the line's lock.
func (m *module) sendBlock(b block, to *station, now time.Time) (isSent bool) {
	m.calls.Line.Lock()
	defer m.calls.Line.Unlock()
	if !m.calls.Line.IsFree() || m.backlog(now) > maxLag {
		return false
	}
	record := blockRecord
	copy(record[blockOffset:], b[:])
	for _, s := range m.linked {
		if to == nil || s == to {
			s.out.queue(record[:], now)
			s.out.queueEnd(endOfBlocks, now)
			isSent = true
		}
	}
	return isSent
}
