package signaltest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// Controller is the address of the one USB controller of a Sysfs.
const Controller = "0000:00:14.0"

// A Sysfs is a folder that is laid out like the kernel's device tree.
type Sysfs struct {
	Root string
	t    testing.TB
}

// NewSysfs returns a tree with no devices.
func NewSysfs(t testing.TB) Sysfs { return Sysfs{t.TempDir(), t} }

// USB is a device. Its Socket is the ports that lead to it, such as 2.1 behind a hub.
type USB struct {
	Bus                             int
	Socket, Vendor, Product, Serial string
}

// Plug adds a USB device and its nodes, each written class/name.
func (s Sysfs) Plug(d USB, nodes ...string) {
	dir := filepath.Join(s.Root, "devices", Controller, fmt.Sprint("usb", d.Bus))
	ports := strings.Split(d.Socket, ".")
	for i := range ports {
		s.write(dir, "idVendor", "1d6b")
		dir = filepath.Join(dir, fmt.Sprint(d.Bus, "-", strings.Join(ports[:i+1], ".")))
	}
	for name, value := range map[string]string{"idVendor": d.Vendor, "devpath": d.Socket, "product": d.Product, "serial": d.Serial} {
		s.write(dir, name, value)
	}
	for _, node := range nodes {
		s.add(filepath.Join(dir, "interface"), node, "dev", "")
	}
}

// Fit adds a node that is not on USB, with one attribute.
func (s Sysfs) Fit(node, attribute, value string) {
	s.add(filepath.Join(s.Root, "devices", "platform"), node, attribute, value)
}

func (s Sysfs) add(parent, node, attribute, value string) {
	dir, link := filepath.Join(parent, node), filepath.Join(s.Root, "class", node)
	s.write(dir, attribute, value)
	if err := errors.Join(os.MkdirAll(filepath.Dir(link), 0o700), os.Symlink(dir, link)); err != nil {
		s.t.Fatal(err)
	}
}

func (s Sysfs) write(dir, name, value string) {
	if err := errors.Join(os.MkdirAll(dir, 0o700), os.WriteFile(filepath.Join(dir, name), []byte(value+"\n"), 0o600)); err != nil {
		s.t.Fatal(err)
	}
}
