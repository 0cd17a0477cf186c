package fourwire

import (
	"testing"

	"github.com/roipd/roipd/lmr/fourwire/internal/line"
)

func TestTwoNamesClashExceptOnTwoLinesOfAGPIOChip(t *testing.T) {
	on := func(kind line.Kind, name string, node line.Node, pin line.Pin) wire {
		return wire{spec: line.Spec{Kind: kind, Device: name}, node: node, pin: pin}
	}
	for _, c := range []struct {
		a, b wire
		want bool
	}{
		{on(line.Serial, "/dev/ttyUSB0", 1, 1), on(line.Serial, "serial:A6", 1, 2), true},
		{on(line.Serial, "serial:A6", 1, 1), on(line.Serial, "serial:A6", 1, 2), false},
		{on(line.Serial, "serial:gone", 0, 1), on(line.Serial, "serial:lost", 0, 1), false},
		{on(line.GPIO, "soc", 1, 17), on(line.GPIO, "gpiochip0", 1, 17), true},
		{on(line.GPIO, "soc", 1, 17), on(line.GPIO, "gpiochip0", 1, 18), false},
	} {
		if got := c.a.clashesWith(c.b); got != c.want {
			t.Errorf("%+v and %+v: %t", c.a, c.b, got)
		}
	}
}
