package version1

import (
	"encoding/binary"
	"time"
)

const (
	// window bounds the packets that are sent and not yet acknowledged. Past it the session starts afresh.
	window = 1 << 14
	// One heartbeat names at most maxRuns gaps, and gets at most maxRepairs packets, none twice in repairGap.
	maxRuns    = 64
	maxRepairs = 128
	repairGap  = 15 * time.Millisecond
)

// outgoing is our session toward a peer.
type outgoing struct {
	seal    *seal
	counter uint64
	packet  []byte

	open   []byte // the body that is being filled
	kept   []kept // a ring of those from oldest up to next
	oldest uint64
	next   uint64
	spare  [][]byte
}

type kept struct {
	body   []byte
	resent time.Time
}

// Append queues a message of up to MaxMessage bytes. It is dropped if the peer is not connected.
func (p *Peer) Append(message []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	o := &p.out
	if len(o.open)+lengthSize+len(message) > maxBody {
		p.flush()
	}
	if p.Epoch() == 0 {
		return
	}
	if o.open == nil {
		if n := len(o.spare); n > 0 {
			o.open, o.spare = o.spare[n-1][:0], o.spare[:n-1]
		} else {
			o.open = make([]byte, 0, maxBody)
		}
		o.open = binary.BigEndian.AppendUint64(append(o.open, kindData), o.next)
	}
	o.open = append(binary.BigEndian.AppendUint16(o.open, uint16(len(message))), message...)
}

// Flush sends what has been queued.
func (p *Peer) Flush() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.flush()
}

func (p *Peer) flush() {
	o := &p.out
	switch waiting := o.next - o.oldest; {
	case o.open == nil:
		return
	case waiting == window:
		p.restart()
		return
	case waiting == uint64(len(o.kept)):
		grown := make([]kept, max(2*len(o.kept), 64))
		for n := o.oldest; n < o.next; n++ {
			grown[n%uint64(len(grown))] = *o.slot(n)
		}
		o.kept = grown
	}
	*o.slot(o.next) = kept{body: o.open}
	p.transmit(o.open)
	o.next, o.open = o.next+1, nil
}

func (o *outgoing) slot(n uint64) *kept { return &o.kept[n%uint64(len(o.kept))] }

// maxSpare bounds the buffers that are kept for reuse.
const maxSpare = 2048

func (p *Peer) acknowledge(next uint64) {
	for o := &p.out; o.oldest < min(next, o.next); o.oldest++ {
		if len(o.spare) < maxSpare {
			o.spare = append(o.spare, o.slot(o.oldest).body)
		}
		*o.slot(o.oldest) = kept{}
	}
}

func (p *Peer) repair(runs []byte, now time.Time) {
	o, budget := &p.out, maxRepairs
	for ; len(runs) > 0; runs = runs[runSize:] {
		first := binary.BigEndian.Uint64(runs)
		end := min(first+uint64(binary.BigEndian.Uint16(runs[8:])), o.next)
		for n := max(first, o.oldest); n < end && budget > 0; n++ {
			if k := o.slot(n); now.Sub(k.resent) >= repairGap {
				k.resent = now
				budget--
				p.transmit(k.body)
			}
		}
	}
}

// incoming is a peer's session toward us.
type incoming struct {
	session sessionID
	next    uint64 // the first that has not been delivered
	end     uint64 // one past the highest that is known to exist
	early   map[uint64][]byte
}

// noteExisting reports whether that shows a new gap.
func (i *incoming) noteExisting(end uint64) bool {
	end = min(end, i.next+window)
	isGap := end > i.end
	i.end = max(i.end, end)
	return isGap
}

func (i *incoming) appendMissing(b []byte) []byte {
	for n, runs := i.next, 0; n < i.end && runs < maxRuns; n++ {
		first := n
		for n < i.end && i.early[n] == nil {
			n++
		}
		if n > first {
			b = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint64(b, first), uint16(n-first))
			runs++
		}
	}
	return b
}

func (p *Peer) takeData(body []byte, now time.Time) {
	for body = p.sequence(body, now); body != nil; body = p.nextEarly() {
		for rest := body[dataHeaderSize:]; len(rest) >= lengthSize; {
			size := min(int(binary.BigEndian.Uint16(rest)), len(rest)-lengthSize)
			p.Handler.Message(rest[lengthSize:][:size], now)
			rest = rest[lengthSize+size:]
		}
	}
}

// sequence returns the body if it is the next one, and otherwise keeps it for its turn.
func (p *Peer) sequence(body []byte, now time.Time) []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	i, n := &p.incoming, word(body, 0)
	if n < i.next || n >= i.next+window {
		return nil
	}
	isGap := i.noteExisting(n)
	if i.noteExisting(n + 1); n == i.next {
		i.next++
		return body
	}
	if i.early == nil {
		i.early = map[uint64][]byte{}
	}
	if i.early[n] = append([]byte(nil), body...); isGap {
		p.hurryBeat(now)
	}
	return nil
}

func (p *Peer) nextEarly() []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := &p.incoming
	body := i.early[i.next]
	if body != nil {
		delete(i.early, i.next)
		i.next++
	}
	return body
}
