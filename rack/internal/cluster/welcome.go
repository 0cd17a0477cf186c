package cluster

import (
	"time"
)

// Calls cross to a rack that has just connected only after welcomeTime, which lets the two sides of a split give up
// their second homes. It then gets their frames since it connected, of which checkpoints say how many have been played.

const (
	welcomeTime = 60 * time.Millisecond
	// packetAlignment is a multiple of the frames in any packet. A rack that is sent a talk from its middle gets it
	// from such a frame, so that its packets hold the same frames as the home's.
	packetAlignment = 6
	// maxRecent frames wait for a rack to be welcomed, or for this one to meet the others as it starts.
	maxRecent = 8 * packetAlignment
)

func (p *peer) welcome(view rackView, again func(time.Time), now time.Time) {
	epoch := p.Epoch()
	switch {
	case view == gone || epoch == 0 || epoch == p.welcomed.Load():
		p.welcomeAt = time.Time{}
	case p.welcomeAt.IsZero():
		p.welcomeAt = now.Add(welcomeTime)
	case !now.Before(p.welcomeAt):
		p.welcomed.Store(epoch)
	}
	again(p.welcomeAt)
}

func (s *site) awaitsWelcome() bool {
	for _, p := range s.peers {
		if epoch := p.Epoch(); epoch != 0 && epoch != p.welcomed.Load() {
			return true
		}
	}
	return false
}

// recent is the messages of a talk's latest frames, from an aligned one on.
type recent struct {
	messages writer
	count    int
}

func (r *recent) clear() { r.messages, r.count = r.messages[:0], 0 }

func (r *recent) add(message []byte) {
	if r.messages == nil {
		r.messages = make(writer, 0, packetAlignment*(len(message)+16))
	}
	r.messages = r.messages.bytes(message)
	r.count++
}

func (r *recent) sendTo(p *peer) {
	for all := (reader{rest: r.messages}); all.hasMore(); {
		p.Append(all.bytes())
	}
}
