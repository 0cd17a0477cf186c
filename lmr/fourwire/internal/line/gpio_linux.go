package line

import (
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warthog618/go-gpiocdev"
)

// presenceInterval is how often a chip is asked whether it is still there.
const presenceInterval = time.Second

// gpioLine is a line that the kernel has granted.
type gpioLine interface {
	Value() (int, error)
	SetValue(int) error
	Close() error
}

// gpioChip is the part of a chip that the driver uses.
type gpioChip interface {
	output(offset, value int) (gpioLine, error)
	input(offset int, changed func(high bool)) (gpioLine, error)
	check() error
	Close() error
}

type gpio struct {
	device  string
	chip    gpioChip
	closed  chan struct{}
	watcher sync.WaitGroup

	mu     sync.Mutex
	lines  map[Pin]gpioLine
	levels map[Pin]*atomic.Bool // of the inputs
}

// Chips lists the GPIO chips.
func Chips() (chips []Chip) {
	for _, name := range gpiocdev.Chips() {
		found := Chip{Name: name}
		if chip, err := gpiocdev.NewChip(name); err == nil {
			found.Label, found.Lines = chip.Label, chip.Lines()
			_ = chip.Close() // it was only read
		}
		chips = append(chips, found)
	}
	return chips
}

// openGPIO opens a chip by its label, which is stable, or by its name or path.
func openGPIO(device string, fail func(error)) (Driver, error) {
	name, all := device, Chips()
	labelled := slices.DeleteFunc(slices.Clone(all), func(c Chip) bool { return c.Label != device })
	if len(labelled) > 1 {
		return nil, fmt.Errorf("gpio %s: %d chips have that label; write the path of the right one", device, len(labelled))
	} else if len(labelled) == 1 {
		name = labelled[0].Name
	}
	chip, err := gpiocdev.NewChip(name, gpiocdev.WithConsumer("roipd"))
	if err != nil {
		if slices.ContainsFunc(all, func(c Chip) bool { return c.Lines == 0 }) {
			err = fs.ErrPermission // the label may be that of a chip which could not be asked
		}
		return nil, explain(GPIO, device, err)
	}
	return startGPIO(device, kernelChip{chip}, fail), nil
}

func startGPIO(device string, chip gpioChip, fail func(error)) *gpio {
	g := &gpio{device: device, chip: chip, closed: make(chan struct{}), lines: map[Pin]gpioLine{}, levels: map[Pin]*atomic.Bool{}}
	g.watcher.Go(func() { fail(explain(GPIO, device, repeat(presenceInterval, g.closed, chip.check))) })
	return g
}

func (g *gpio) Drive(pin Pin, high bool) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	value := 0
	if high {
		value = 1
	}
	if line := g.lines[pin]; line != nil {
		return g.explain(pin, line.SetValue(value))
	}
	line, err := g.chip.output(int(pin), value)
	if err == nil {
		g.lines[pin] = line
	}
	return g.explain(pin, err)
}

func (g *gpio) Sense(pin Pin) (func() bool, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if level := g.levels[pin]; level != nil {
		return level.Load, nil
	}
	level := new(atomic.Bool)
	var first sync.Mutex // keeps an edge from being overwritten by the first reading
	line, err := g.chip.input(int(pin), func(high bool) {
		first.Lock()
		defer first.Unlock()
		level.Store(high)
	})
	if err != nil {
		return nil, g.explain(pin, err)
	}
	g.lines[pin], g.levels[pin] = line, level
	first.Lock()
	defer first.Unlock()
	value, err := line.Value()
	level.Store(value != 0)
	return level.Load, g.explain(pin, err)
}

func (g *gpio) explain(pin Pin, err error) error {
	return explain(GPIO, fmt.Sprintf("%s line %d", g.device, pin), err)
}

func (g *gpio) Close() {
	close(g.closed)
	g.watcher.Wait()
	for _, line := range g.lines {
		_ = line.Close() // the kernel frees it either way
	}
	_ = g.chip.Close()
}

type kernelChip struct{ *gpiocdev.Chip }

func (k kernelChip) output(offset, value int) (gpioLine, error) {
	return k.RequestLine(offset, gpiocdev.AsOutput(value))
}

func (k kernelChip) input(offset int, changed func(bool)) (gpioLine, error) {
	return k.RequestLine(offset, gpiocdev.AsInput, gpiocdev.WithBothEdges,
		gpiocdev.WithEventHandler(func(event gpiocdev.LineEvent) { changed(event.Type == gpiocdev.LineEventRisingEdge) }))
}

func (k kernelChip) check() error {
	_, err := k.LineInfo(0)
	return err
}
