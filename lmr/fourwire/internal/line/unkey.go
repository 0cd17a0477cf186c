package line

import (
	"errors"
	"io/fs"
	"os"
	"slices"

	"github.com/roipd/roipd/lmr/fourwire/internal/usb"
)

// Unkey makes idle each PTT lead that has a record and is not held, and returns those. It goes on after a failure.
func (l *Lines) Unkey() (released, held []Spec, err error) {
	type leftover struct {
		Spec
		path string
	}
	paths, err := listRecords()
	failures := []error{err}
	var leftovers []leftover
	for _, path := range paths {
		spec, err := readRecord(path)
		switch {
		case errors.Is(err, fs.ErrNotExist): // its holder has just stopped
		case err != nil:
			failures = append(failures, err)
		case spec.Invert: // first, or taking the other line of its serial port would drop it
			leftovers = slices.Insert(leftovers, 0, leftover{spec, path})
		default:
			leftovers = append(leftovers, leftover{spec, path})
		}
	}
	for _, lead := range leftovers {
		output, err := l.Output(lead.Spec, User{func(error) {}, func(Fault) {}})
		switch {
		case err == nil:
			defer output.Release() // at the end, so that a serial port is opened once for both of its lines
			released = append(released, lead.Spec)
		case isBusy(err):
			held = append(held, lead.Spec)
			continue
		case !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, usb.ErrUnplugged):
			failures = append(failures, err)
			continue
		}
		if err := os.Remove(lead.path); !errors.Is(err, fs.ErrNotExist) {
			failures = append(failures, err)
		}
	}
	return released, held, errors.Join(failures...)
}
