package dv3000

import "github.com/roipd/roipd/codec"

// stageFrames is how many frames a stage holds between Put and Get.
const stageFrames = 8

// slot is a frame on its way through a stage.
type slot struct {
	in  []byte
	out []byte // empty if the hardware did not answer
}

// stage is the codec.Converter between AMBE and L16 on one lane. It outlives the lane: when a device fails, Get
// makes up the frames that are missing.
type stage struct {
	pool  *Pool
	way   *direction
	ready func()

	// Only the caller's goroutine uses these.
	backup   codec.Converter // software, or nil if that is not allowed
	onBackup bool            // it stays there, since changing vocoder is audible
	last     []byte          // the newest frame from the hardware
	missed   int             // frames concealed since
	result   []byte

	// pool.mu guards these.
	lane                 *lane
	slots                [stageFrames]slot
	put, sent, done, got uint64 // counts of frames, each at most the one before
}

func (p *Pool) openStage(way *direction, ready func()) (codec.Converter, error) {
	in, out := way.in.format, way.out.format
	s := &stage{pool: p, way: way, ready: ready, result: make([]byte, 0, out.FrameSize())}
	s.last = append(s.last, out.Silence()...)
	for i := range s.slots {
		s.slots[i] = slot{in: make([]byte, in.FrameSize()), out: make([]byte, out.FrameSize())}
	}
	p.mu.Lock()
	found := s.findLane()
	p.mu.Unlock()
	if !found {
		return nil, errNoChannel
	}
	if p.fallback.Load() {
		// A build with no software vocoder fails here, and is left with concealment.
		if backup, err := p.software.Convert(in, out, 0, ready); err == nil {
			s.backup = backup
		}
	}
	return s, nil
}

func (s *stage) slot(count uint64) *slot { return &s.slots[count%stageFrames] }

func (s *stage) findLane() bool {
	if s.lane = s.pool.freeLane(s.way); s.lane != nil {
		s.lane.holder = s
	}
	return s.lane != nil
}

// loseLane gives up on the frames that the hardware has not answered.
func (s *stage) loseLane() { s.lane, s.sent, s.done = nil, s.put, s.put }

func (s *stage) Put(frame []byte) bool {
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	if s.put-s.got == stageFrames {
		return false
	}
	slot := s.slot(s.put)
	if len(frame) != len(slot.in) {
		frame = s.way.in.format.Silence()
	}
	copy(slot.in, frame)
	slot.out = slot.out[:0]
	s.put++
	if s.lane != nil || s.backup == nil && s.findLane() {
		s.lane.device.wake()
	} else {
		s.loseLane()
	}
	return true
}

func (s *stage) Get() ([]byte, bool) {
	s.pool.mu.Lock()
	slot, ok := s.slot(s.got), s.got < s.done
	if ok {
		s.got++
	}
	s.pool.mu.Unlock()
	if !ok {
		return nil, false
	}
	if len(slot.out) == 0 {
		return s.substitute(slot.in), true
	}
	copy(s.last, slot.out)
	s.missed = 0
	return s.last, true
}

// substitute converts a frame without the hardware.
func (s *stage) substitute(in []byte) []byte {
	if s.backup != nil && s.backup.Put(in) {
		if !s.onBackup {
			s.onBackup = true
			s.pool.fallbacks.Add(1)
		}
		if frame, ok := s.backup.Get(); ok {
			return frame
		}
	}
	s.result = codec.Conceal(s.result[:0], s.way.out.format, s.last, s.missed)
	s.missed++
	return s.result
}

func (s *stage) Tail() int { return s.way.tail }

func (s *stage) Close() {
	s.pool.mu.Lock()
	if s.lane != nil {
		s.lane.release()
	}
	s.loseLane()
	s.pool.mu.Unlock()
	if s.backup != nil {
		s.backup.Close()
	}
}
