// Package usb finds the nodes of USB devices by where they are plugged in or by serial number, since the
// kernel's numbers depend on the order in which devices appear.
package usb

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Sysfs is where the kernel's device tree is mounted.
type Sysfs string

// System is the tree of this host.
const System Sysfs = "/sys"

// Class is a kind of node, as a pattern under sysfs.
type Class string

// The classes that a port uses.
const (
	Sound Class = "class/sound/card*"
	HID   Class = "class/hidraw/hidraw*"
	TTY   Class = "class/tty/tty*"
)

const socketPrefix, serialPrefix = "usb:", "serial:"

// Node is a device as the kernel names it. Only Name and Path are set for one that is not on USB.
type Node struct {
	Name, Path string
	// Socket and Serial are identities. Many cheap devices have no Serial, or all have the same.
	Socket, Serial  string
	Vendor, Product string
}

// IsIdentity reports whether name is for Find to resolve.
func IsIdentity(name string) bool {
	return strings.HasPrefix(name, socketPrefix) || strings.HasPrefix(name, serialPrefix)
}

// List returns the nodes of a class.
func (s Sysfs) List(class Class) (nodes []Node) {
	links, _ := filepath.Glob(filepath.Join(string(s), string(class)))
	for _, link := range links {
		if path, err := filepath.EvalSymlinks(link); err == nil {
			nodes = append(nodes, describe(path))
		}
	}
	return nodes
}

func describe(path string) Node {
	node := Node{Name: filepath.Base(path), Path: path}
	for dir := path; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if node.Vendor = Attribute(dir, "idVendor"); node.Vendor == "" {
			continue
		}
		// Bus numbers can change from boot to boot, and the controller's address cannot.
		hub := dir
		for Attribute(filepath.Dir(hub), "idVendor") != "" {
			hub = filepath.Dir(hub)
		}
		node.Socket = socketPrefix + filepath.Base(filepath.Dir(hub)) + "-" + Attribute(dir, "devpath")
		node.Product = Attribute(dir, "product")
		if serial := Attribute(dir, "serial"); serial != "" {
			node.Serial = serialPrefix + serial
		}
		break
	}
	return node
}

// Attribute reads a sysfs file, which is empty if it is missing.
func Attribute(dir, name string) string {
	text, _ := os.ReadFile(filepath.Join(dir, name))
	return strings.TrimSpace(string(text))
}

// ErrUnplugged means that no device has an identity.
var ErrUnplugged = errors.New("not plugged in")

// Find returns the kernel's name for the one node with the identity.
func (s Sysfs) Find(class Class, identity string) (string, error) {
	nodes := slices.DeleteFunc(s.List(class), func(n Node) bool { return n.Socket != identity && n.Serial != identity })
	switch len(nodes) {
	case 0:
		return "", fmt.Errorf("device %s is %w; plug it in, or choose one that roipd devices lists", identity, ErrUnplugged)
	case 1:
		return nodes[0].Name, nil
	}
	return "", fmt.Errorf("%d devices answer to %s; use the name that roipd devices gives for the right one", len(nodes), identity)
}
