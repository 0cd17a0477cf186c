package line

import (
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warthog618/go-gpiocdev"
)

// checkInterval is how often a chip is asked whether it is still there, and its outputs are read back.
const checkInterval = 250 * time.Millisecond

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
	guard
	chip    gpioChip
	closed  chan struct{}
	watcher sync.WaitGroup

	// These are under guard.mu.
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

// chipPath finds a chip by its label, which is stable, or by its name or path.
func chipPath(device string, all []Chip) (string, error) {
	labelled := slices.DeleteFunc(slices.Clone(all), func(c Chip) bool { return c.Label != device })
	switch {
	case len(labelled) > 1:
		return "", fmt.Errorf("gpio %s: %d chips have that label; write the path of the right one", device, len(labelled))
	case len(labelled) == 1:
		return "/dev/" + labelled[0].Name, nil
	}
	return "/dev/" + strings.TrimPrefix(device, "/dev/"), nil
}

func openGPIO(device string, fail func(error)) (Driver, error) {
	all := Chips()
	path, err := chipPath(device, all)
	if err != nil {
		return nil, err
	}
	chip, err := gpiocdev.NewChip(path, gpiocdev.WithConsumer("roipd"))
	if err != nil {
		if slices.ContainsFunc(all, func(c Chip) bool { return c.Lines == 0 }) {
			err = fs.ErrPermission // the label may be that of a chip which could not be asked
		}
		return nil, explain(GPIO, device, err)
	}
	return startGPIO(device, kernelChip{chip}, fail), nil
}

func startGPIO(device string, chip gpioChip, fail func(error)) *gpio {
	g := &gpio{chip: chip, closed: make(chan struct{}), lines: map[Pin]gpioLine{}, levels: map[Pin]*atomic.Bool{}}
	g.guard = guard{kind: GPIO, device: device, write: g.set}
	g.watcher.Go(func() { fail(repeat(checkInterval, g.closed, g.check)) })
	return g
}

func (g *gpio) check() error {
	if err := g.chip.check(); err != nil {
		return explain(GPIO, g.device, err)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.restore(func(pin Pin) (high, ok bool) {
		value, err := g.lines[pin].Value()
		return value != 0, err == nil // not every chip can read an output
	})
}

func (g *gpio) set(pin Pin, high bool) error {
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
