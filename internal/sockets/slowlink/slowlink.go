// Package slowlink is one direction of a link that delays, loses and queues packets, for tests in real or simulated time.
package slowlink

import (
	"math/rand/v2"
	"sync"
	"time"
)

// A Shape is how a link treats packets. The zero Shape passes all at once.
type Shape struct {
	// Each packet takes Delay, and up to Jitter more. None overtakes another.
	Delay, Jitter time.Duration
	// Loss is the share that is lost by chance. At 1 the link is cut.
	Loss float64
	// BitRate is zero for no limit. A packet that would wait for longer than Queue is dropped.
	BitRate int
	Queue   time.Duration
}

// A Link is safe for concurrent use.
type Link struct {
	mu      sync.Mutex
	shape   Shape
	random  *rand.Rand
	offered int
	// freeAt is when the last packet will have been sent, and heldUntil when packets may arrive again.
	freeAt, heldUntil time.Time
	waiting           []packet
	isRunning         bool
}

type packet struct {
	due     time.Time
	deliver func()
}

// New returns a link whose losses follow from the seed.
func New(shape Shape, seed uint64) *Link {
	return &Link{shape: shape, random: rand.New(rand.NewPCG(seed, 16))}
}

// Reshape applies to the packets that come after it.
func (l *Link) Reshape(shape Shape) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.shape = shape
}

// Hold lets nothing arrive for a while, and loses nothing.
func (l *Link) Hold(length time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.heldUntil = time.Now().Add(length)
}

// Offered counts the bytes that the link has been given.
func (l *Link) Offered() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.offered
}

// Carry calls deliver when a packet of so many bytes, headers included, arrives. The calls do not overlap.
func (l *Link) Carry(size int, deliver func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	s, sent := l.shape, time.Now()
	l.offered += size
	if s.BitRate > 0 {
		if l.freeAt.Sub(sent) > s.Queue {
			return
		} else if l.freeAt.After(sent) {
			sent = l.freeAt
		}
		sent = sent.Add(time.Duration(size) * 8 * time.Second / time.Duration(s.BitRate))
		l.freeAt = sent
	}
	if l.random.Float64() < s.Loss {
		return
	}
	l.waiting = append(l.waiting, packet{sent.Add(s.Delay + time.Duration(l.random.Float64()*float64(s.Jitter))), deliver})
	if !l.isRunning {
		l.isRunning = true
		go l.run()
	}
}

// run ends when no packet is left.
func (l *Link) run() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for len(l.waiting) > 0 {
		next := l.waiting[0]
		wait := max(time.Until(next.due), time.Until(l.heldUntil))
		if wait <= 0 {
			l.waiting = l.waiting[1:]
		}
		l.mu.Unlock()
		if wait > 0 {
			time.Sleep(wait)
		} else {
			next.deliver()
		}
		l.mu.Lock()
	}
	l.isRunning = false
}
