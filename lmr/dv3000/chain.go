package dv3000

import "github.com/roipd/roipd/codec"

// chain is converters in a row. Frames move along it during Put and Get.
type chain struct{ steps []step }

type step struct {
	codec.Converter
	held    []byte // output that the next step had no room for
	holding bool
}

// add appends a converter that has just been opened, or passes on the failure to open it.
func (c *chain) add(converter codec.Converter, err error) error {
	if err == nil {
		c.steps = append(c.steps, step{Converter: converter, held: make([]byte, 0, codec.MaxFrameSize)})
	}
	return err
}

func (c *chain) Put(frame []byte) bool {
	c.move()
	taken := c.steps[0].Put(frame)
	c.move()
	return taken
}

func (c *chain) Get() ([]byte, bool) {
	c.move()
	return c.steps[len(c.steps)-1].Get()
}

// move takes every frame as far as it can go.
func (c *chain) move() {
	for moved := true; moved; {
		moved = false
		for i := range len(c.steps) - 1 {
			s := &c.steps[i]
			if !s.holding {
				frame, ok := s.Get()
				s.held, s.holding = append(s.held[:0], frame...), ok
				moved = moved || ok
			}
			if s.holding && c.steps[i+1].Put(s.held) {
				s.holding, moved = false, true
			}
		}
	}
}

func (c *chain) Tail() (frames int) {
	for _, s := range c.steps {
		frames += s.Tail()
	}
	return frames
}

func (c *chain) Close() {
	for _, s := range c.steps {
		s.Close()
	}
}
