//go:build !linux

package line

import "fmt"

func onlyOnLinux(kind Kind, device string) error {
	return fmt.Errorf("%s %s: keying leads work only on Linux; run this there, or use tones and VOX", kind, device)
}

// Locate fails, since this system has no leads.
func Locate(kind Kind, device string) (path string, node Node, err error) {
	return "", 0, onlyOnLinux(kind, device)
}

func openNode(kind Kind, device, _ string, _ levels, _ func(error)) (Driver, error) {
	return nil, onlyOnLinux(kind, device)
}

func openGPIO(device string, _ func(error)) (Driver, error) { return nil, onlyOnLinux(GPIO, device) }

// Chips lists the GPIO chips, of which this system has none.
func Chips() []Chip { return nil }
