package records

import (
	"encoding/binary"
	"errors"
	"iter"
	"sync"
	"time"

	"github.com/roipd/roipd/codec"
)

const (
	// chunkSize is two seconds of G.711, or half a minute of DMR.
	chunkSize = 16000
	// The pool has chunksEach for every recording that can run at once, and spareChunks for a disk that falls behind.
	chunksEach  = 4
	spareChunks = 256
	maxChunks   = 8192
	// maxTapeFrames is an hour. It bounds what a recording takes in memory when it is played.
	maxTapeFrames = 180_000
	lengthSize    = 2
)

// Voice is a run of a call's frames, from the one numbered First.
type Voice struct {
	First int    `json:"first"`
	Data  []byte `json:"data"`
}

type chunk struct {
	Voice
	tape   int64
	frames int
}

// pool is all the memory that recording ever takes. It is made ahead, since the path of a frame may not allocate.
type pool struct {
	free chan *chunk

	mu   sync.Mutex
	made int
}

func (p *pool) grow(recordings int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for ; recordings > 0 && p.made < min(spareChunks+chunksEach*recordings, maxChunks); p.made++ {
		p.put(&chunk{Voice: Voice{Data: make([]byte, 0, chunkSize)}})
	}
}

func (p *pool) put(c *chunk) {
	c.Data, c.frames = c.Data[:0], 0
	p.free <- c
}

// A Tape is a call that is being recorded. It is for one goroutine at a time.
type Tape struct {
	store  *Store
	number int64
	format codec.Format
	next   int
	chunk  *chunk
}

// NewTape returns nil while the disk is nearly full. The tape must go to AddCall in the end.
func (s *Store) NewTape(format codec.Format, now time.Time) *Tape {
	for !s.isLow.Load() {
		last := s.lastTape.Load()
		if number := max(now.UnixMicro(), last+1); s.lastTape.CompareAndSwap(last, number) {
			return &Tape{store: s, number: number, format: format}
		}
	}
	return nil
}

// Frame neither waits nor allocates. It drops the frame if the disk has fallen too far behind.
func (t *Tape) Frame(data []byte) {
	if t.next++; t.next > maxTapeFrames {
		return
	}
	if t.chunk != nil && len(t.chunk.Data)+lengthSize+len(data) > chunkSize {
		t.flush()
	}
	if t.chunk == nil {
		select {
		case t.chunk = <-t.store.chunks.free:
			t.chunk.tape, t.chunk.First = t.number, t.next-1
		default:
			t.store.lose(&t.store.lostFrames, 1)
			return
		}
	}
	t.chunk.Data, t.chunk.frames = appendFrame(t.chunk.Data, t.format, data), t.chunk.frames+1
}

func appendFrame(run []byte, format codec.Format, frame []byte) []byte {
	if format == codec.Opus {
		run = binary.BigEndian.AppendUint16(run, uint16(len(frame)))
	}
	return append(run, frame...)
}

func (t *Tape) flush() {
	if t.chunk != nil && !t.store.offer(item{chunk: t.chunk}) {
		t.store.lose(&t.store.lostFrames, t.chunk.frames)
		t.store.chunks.put(t.chunk)
	}
	t.chunk = nil
}

// A Recording is a call's voice in its own codec.
type Recording struct {
	Format codec.Format
	Voice  []Voice
}

var errDamagedVoice = errors.New("the recording is damaged")

// Frames yields the frames in order, with silence for those that were lost, or ends with an error.
func (r Recording) Frames() iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		n := 0
		for _, run := range r.Voice {
			for data := run.Data; len(data) > 0; n++ {
				frame, isWhole := r.Format.Silence(), true
				if n >= run.First {
					frame, data, isWhole = r.cutFrame(data)
				}
				if !isWhole || n >= maxTapeFrames {
					yield(nil, errDamagedVoice)
					return
				}
				if !yield(frame, nil) {
					return
				}
			}
		}
	}
}

// append adds a tape's frames from first up to end, so that the first of them is the recording's frame at.
func (r *Recording) append(tape []Voice, at, first, end int) error {
	if r.Format == 0 {
		return ErrNotRecorded
	}
	run, n := Voice{First: at + max(-first, 0)}, 0
	for frame, err := range (Recording{r.Format, tape}).Frames() {
		if err != nil {
			return err
		}
		if first <= n && n < end {
			run.Data = appendFrame(run.Data, r.Format, frame)
		}
		n++
	}
	r.Voice = append(r.Voice, run)
	return nil
}

func (r Recording) cutFrame(data []byte) (frame, rest []byte, ok bool) {
	size := r.Format.FrameSize()
	if r.Format == codec.Opus && len(data) >= lengthSize {
		size, data = int(binary.BigEndian.Uint16(data)), data[lengthSize:]
	}
	if size > len(data) || size > r.Format.FrameSize() {
		return nil, nil, false
	}
	return data[:size], data[size:], true
}
