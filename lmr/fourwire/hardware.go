package fourwire

import (
	"cmp"
	"fmt"
	"path/filepath"

	"github.com/roipd/roipd/lmr/fourwire/internal/line"
	"github.com/roipd/roipd/lmr/fourwire/internal/usb"
)

// Hardware is what a port could be wired to.
type Hardware struct {
	Cards, SerialPorts, CM108s, GPIOChips []Device
}

// Device is a piece of hardware.
type Device struct {
	// Name is what to write as its Device: the most stable name that it has. A CM108 has that of its card.
	Name string
	// Serial names a USB device in whatever socket. It is empty unless the device has a number of its own.
	Serial string
	// Node is the kernel's present name for it.
	Node        string
	Description string
}

// ListHardware returns what is plugged in now. It opens no card or port, so it keys nothing.
func ListHardware() Hardware { return listHardware(usb.System, "/dev", line.Chips()) }

func listHardware(sysfs usb.Sysfs, dev string, chips []line.Chip) (h Hardware) {
	cards := sysfs.List(usb.Sound)
	for _, card := range cards {
		id := usb.Attribute(card.Path, "id")
		h.Cards = append(h.Cards, Device{cmp.Or(card.Socket, "plughw:CARD="+id), ownSerial(card, cards), card.Name, cmp.Or(card.Product, id)})
	}
	ports := sysfs.List(usb.TTY)
	for _, port := range ports {
		// A UART that is not fitted has type 0, and a console has none.
		if uart := usb.Attribute(port.Path, "type"); port.Socket != "" || uart != "" && uart != "0" {
			h.SerialPorts = append(h.SerialPorts, Device{serialName(port, ports, dev), ownSerial(port, ports), port.Name, port.Product})
		}
	}
	hids := sysfs.List(usb.HID)
	for _, hid := range hids {
		if hid.Vendor == line.CM108Vendor {
			h.CM108s = append(h.CM108s, Device{hid.Socket, ownSerial(hid, hids), hid.Name, hid.Product})
		}
	}
	for _, chip := range chips {
		name, description := chip.Label, fmt.Sprintf("%d lines", chip.Lines)
		if chip.Label == "" || count(chips, func(c line.Chip) bool { return c.Label == chip.Label }) > 1 {
			name = filepath.Join(dev, chip.Name)
		}
		if chip.Lines == 0 {
			description = "this user may not open it"
		}
		h.GPIOChips = append(h.GPIOChips, Device{Name: name, Node: chip.Name, Description: description})
	}
	return h
}

func ownSerial(node usb.Node, all []usb.Node) string {
	if count(all, func(n usb.Node) bool { return n.Serial == node.Serial }) > 1 {
		return ""
	}
	return node.Serial
}

// serialName falls back on udev's links for the ports of an adapter that has several.
func serialName(port usb.Node, all []usb.Node, dev string) string {
	if port.Socket != "" && count(all, func(n usb.Node) bool { return n.Socket == port.Socket }) == 1 {
		return port.Socket
	}
	links, _ := filepath.Glob(filepath.Join(dev, "serial", "by-path", "*"))
	for _, link := range links {
		if target, err := filepath.EvalSymlinks(link); err == nil && filepath.Base(target) == port.Name {
			return link
		}
	}
	return filepath.Join(dev, port.Name)
}

func count[T any](all []T, matches func(T) bool) (n int) {
	for _, one := range all {
		if matches(one) {
			n++
		}
	}
	return n
}
