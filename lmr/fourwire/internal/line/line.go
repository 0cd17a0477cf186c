// Package line drives and reads the DC leads of a port: PTT, COR and channel selection.
package line

import (
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"
	"syscall"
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

// PinName is what ParsePin reads as the output.
func PinName(kind Kind, pin Pin) string {
	switch {
	case kind == GPIO:
		return fmt.Sprint(pin)
	case kind == CM108:
		return fmt.Sprint("gpio", pin+1)
	case pin == pinDTR:
		return "dtr"
	}
	return "rts"
}

// levels has a bit for each pin of a serial port or a CM108.
type levels uint32

func (l levels) isHigh(pin Pin) bool { return l>>pin&1 != 0 }

func (l levels) read(pin Pin) (high, ok bool) { return l.isHigh(pin), true }

// A Driver is an open device. It is safe for concurrent use, and its errors name the device and the cure.
type Driver interface {
	// Claim makes the pin an output at its idle level.
	Claim(pin Pin, idleHigh bool) error
	// Drive sets the level of an output, and keeps it there.
	Drive(pin Pin, high bool) error
	// Sense makes the pin an input, and returns a function that reads it without blocking.
	Sense(pin Pin) (func() bool, error)
	// Watch has report called with the faults of each reading of the outputs. report must not call the driver.
	Watch(report func([]Fault))
	Close()
}

// Spec names a lead.
type Spec struct {
	Kind        Kind
	Device, Pin string
	// Invert makes the low level the active one.
	Invert bool
}

// Node is the kernel's number for a device, which is the same under all of its names.
type Node uint64

// SameName is the cure for a device that has two.
const SameName = "give it the same name in every lead"

func isBusy(err error) bool { return errors.Is(err, syscall.EBUSY) || errors.Is(err, syscall.EAGAIN) }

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
	case isBusy(err) && kind == GPIO:
		cure = "stop the program that is using it, or if another port has it, " + SameName
	case isBusy(err):
		cure = "stop the program that is using it"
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
