// Package line drives and reads the DC leads of a port: PTT, COR and channel selection.
package line

import (
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"
	"sync"
	"syscall"

	"github.com/roipd/roipd/lmr/fourwire/internal/share"
)

// Kind is a kind of device.
type Kind string

// The kinds of device.
const (
	Serial Kind = "serial"
	CM108  Kind = "cm108"
	GPIO   Kind = "gpio"
)

// Pin is a pin of a device: an offset on a GPIO chip, and otherwise a bit of the device's word of levels.
type Pin uint16

// Pins of a serial port are the bits of its modem lines. A CM108 has GPIO1 to GPIO8 in bits 0 to 7.
const (
	pinDTR, pinRTS, pinCTS, pinDCD, pinDSR Pin = 1, 2, 5, 6, 8
	pinVolumeUp, pinVolumeDown             Pin = 8, 9
	cm108Pins                                  = 8
)

// ParsePin reads the name of a pin. The empty name is the pin of the usual wiring. An error says what to write.
func ParsePin(kind Kind, name string, output bool) (Pin, error) {
	name = strings.ToLower(name)
	var pins map[string]Pin
	var cure string
	switch {
	case kind == GPIO:
		if offset, err := strconv.ParseUint(name, 10, 16); err == nil {
			return Pin(offset), nil
		}
		cure = "write the line's number on its chip, such as 17"
	case kind == Serial && output:
		pins, cure = map[string]Pin{"": pinRTS, "rts": pinRTS, "dtr": pinDTR}, "write rts or dtr"
	case kind == Serial:
		pins, cure = map[string]Pin{"": pinCTS, "cts": pinCTS, "dcd": pinDCD, "dsr": pinDSR}, "write cts, dcd or dsr"
	case output:
		pins, cure = map[string]Pin{"": 2}, "write one of gpio1 to gpio8"
	default:
		pins = map[string]Pin{"": pinVolumeDown, "volume-down": pinVolumeDown, "volume-up": pinVolumeUp}
		cure = "write volume-down, volume-up, or one of gpio1 to gpio8"
	}
	if n, err := strconv.Atoi(strings.TrimPrefix(name, "gpio")); kind == CM108 && err == nil && n >= 1 && n <= cm108Pins {
		return Pin(n - 1), nil
	}
	if pin, ok := pins[name]; ok {
		return pin, nil
	}
	return 0, errors.New(cure)
}

// A Driver is an open device. It is safe for concurrent use, and its errors name the device and the cure.
type Driver interface {
	// Drive makes the pin an output at the level. The first level of a pin is its idle one.
	Drive(pin Pin, high bool) error
	// Sense makes the pin an input, and returns a function that reads it without blocking.
	Sense(pin Pin) (func() bool, error)
	Close()
}

// Lines holds the devices that are open. The zero Lines is ready for use.
type Lines struct {
	// Open stands in for the system's devices, if it is set. A driver calls fail when its device is lost.
	Open func(kind Kind, device string, fail func(error)) (Driver, error)
	pool share.Pool[*device]
}

type device struct {
	Driver
	driven sync.Map // of the pins that are outputs of some port
}

// Spec names a lead.
type Spec struct {
	Kind        Kind
	Device, Pin string
	// Invert makes the low level the active one.
	Invert bool
}

// An Output is a lead that a port drives.
type Output struct {
	driver  Driver
	pin     Pin
	invert  bool
	Release func()
}

// Set makes the lead active or idle.
func (o *Output) Set(active bool) error { return o.driver.Drive(o.pin, active != o.invert) }

// Output takes a lead, and makes it idle.
func (l *Lines) Output(spec Spec, lost func(error)) (*Output, error) {
	d, pin, release, err := l.acquire(spec, true, lost)
	if err != nil {
		return nil, err
	}
	if _, taken := d.driven.LoadOrStore(pin, true); taken {
		release()
		return nil, fmt.Errorf("%s %s: that pin is driven already; give each lead its own", spec.Kind, spec.Device)
	}
	output := &Output{d, pin, spec.Invert, func() {
		d.driven.Delete(pin)
		release()
	}}
	if err := output.Set(false); err != nil {
		output.Release()
		return nil, err
	}
	return output, nil
}

// Input takes a lead. The function that reads it does not block.
func (l *Lines) Input(spec Spec, lost func(error)) (isActive func() bool, release func(), err error) {
	d, pin, release, err := l.acquire(spec, false, lost)
	if err != nil {
		return nil, nil, err
	}
	isHigh, err := d.Sense(pin)
	if err != nil {
		release()
		return nil, nil, err
	}
	return func() bool { return isHigh() != spec.Invert }, release, nil
}

func (l *Lines) acquire(spec Spec, output bool, lost func(error)) (*device, Pin, func(), error) {
	pin, err := ParsePin(spec.Kind, spec.Pin, output)
	if err != nil {
		return nil, 0, nil, err
	}
	open := l.Open
	if open == nil {
		open = openSystem
	}
	d, release, err := l.pool.Acquire(string(spec.Kind)+" "+spec.Device, func(fail func(error)) (*device, error) {
		driver, err := open(spec.Kind, spec.Device, fail)
		return &device{Driver: driver}, err
	}, lost)
	return d, pin, release, err
}

// explain adds the device and the cure to an error of the system, and passes nil.
func explain(kind Kind, device string, err error) error {
	cure := "plug it in, or choose one that roipd devices lists"
	switch {
	case err == nil:
		return nil
	case errors.Is(err, fs.ErrPermission):
		cure = map[Kind]string{
			Serial: "add this user to the group dialout",
			CM108:  "let this user write to its hidraw node, with a udev rule",
			GPIO:   "add this user to the group that owns the chip in /dev",
		}[kind]
	case errors.Is(err, syscall.EBUSY), errors.Is(err, syscall.EAGAIN):
		cure = "stop the program that is using it, and give it the same name in every port"
	case errors.Is(err, syscall.ENOTTY):
		cure = "it has no such leads, so choose one that roipd devices lists"
	}
	return fmt.Errorf("%s %s: %w; %s", kind, device, err, cure)
}

// Chip is a GPIO chip.
type Chip struct {
	Name  string
	Label string // empty if this user may not open the chip
	Lines int
}

// CM108Vendor is the USB vendor number of the CM108 and its relatives.
const CM108Vendor = "0d8c"
