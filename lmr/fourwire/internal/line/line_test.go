package line

import (
	"io/fs"
	"strings"
	"syscall"
	"testing"
)

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func ignore(error) {}

var nobody = User{ignore, func(Fault) {}}

func TestPinsThatDoNotExistAreRefused(t *testing.T) {
	for _, c := range []struct {
		kind       Kind
		name, cure string
		output     bool
	}{
		{Serial, "cts", "rts or dtr", true}, {Serial, "rts", "cts, dcd or dsr", false}, {Serial, "3", "rts or dtr", true},
		{CM108, "gpio9", "gpio1 to gpio8", true}, {CM108, "volume-down", "gpio1 to gpio8", true}, {CM108, "gpio0", "volume-down", false},
		{GPIO, "", "line's number", true}, {GPIO, "-1", "line's number", true}, {GPIO, "65536", "line's number", false},
	} {
		_, err := ParsePin(c.kind, c.name, c.output)
		wantError(t, err, c.cure)
	}
}

type pins map[Pin]bool

func (p pins) Claim(pin Pin, high bool) error     { return p.Drive(pin, high) }
func (p pins) Drive(pin Pin, high bool) error     { p[pin] = high; return nil }
func (p pins) Sense(pin Pin) (func() bool, error) { return func() bool { return p[pin] }, nil }
func (pins) Watch(func([]Fault))                  {}
func (pins) Close()                               {}

func linesOf(driver Driver) *Lines {
	return &Lines{Open: func(Kind, string, func(error)) (Driver, error) { return driver, nil }}
}

func TestAPinHasOneDriver(t *testing.T) {
	lines := linesOf(pins{})
	first := must(lines.Output(Spec{Kind: Serial, Device: "tty"}, nobody))
	must(lines.Output(Spec{Kind: Serial, Device: "tty", Pin: "DTR"}, nobody))
	_, err := lines.Output(Spec{Kind: Serial, Device: "tty", Pin: "rts"}, nobody)
	wantError(t, err, "serial tty: that pin is driven already")
	first.Release()
	must(lines.Output(Spec{Kind: Serial, Device: "tty", Pin: "rts"}, nobody))
}

func TestErrorsNameTheDeviceAndTheCure(t *testing.T) {
	wantError(t, explain(Serial, "tty", syscall.EACCES), "serial tty: permission denied; add this user to the group dialout")
	wantError(t, explain(CM108, "hid", fs.ErrPermission), "cm108 hid: permission denied; let this user write to its hidraw node")
	wantError(t, explain(GPIO, "soc", syscall.EBUSY), "stop the program that is using it")
}
