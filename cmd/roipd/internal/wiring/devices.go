// Package wiring helps a technician to connect a radio to a 4-wire port: it says what hardware there is, and
// shows levels while they are set.
package wiring

import (
	"fmt"
	"slices"
	"strings"

	"github.com/roipd/roipd/lmr/fourwire"
)

// An Entry is a device, with the lines that put it in a fourwire module.
type Entry struct {
	Kind        string   `json:"kind"`
	Name        string   `json:"name"`
	Serial      string   `json:"serial,omitempty"`
	Node        string   `json:"node"`
	Description string   `json:"description,omitempty"`
	Config      []string `json:"config"`
}

// Inventory is all the devices of a host.
type Inventory []Entry

// Survey lists the hardware, cards first.
func Survey(h fourwire.Hardware) Inventory {
	all := Inventory{}
	add := func(kind string, d fourwire.Device, config ...string) {
		for i, line := range config {
			config[i] = strings.ReplaceAll(line, "NAME", fmt.Sprintf("%q", d.Name))
		}
		all = append(all, Entry{kind, d.Name, d.Serial, d.Node, d.Description, config})
	}
	for _, d := range h.Cards {
		add("sound card", d, "audio: {device: NAME}")
	}
	for _, d := range h.CM108s {
		add("CM108", d, "ptt: {type: cm108, device: NAME, pin: gpio3}", "cor: {type: cm108, device: NAME, pin: volume-down}")
	}
	for _, d := range h.SerialPorts {
		add("serial port", d, "ptt: {type: serial, device: NAME, pin: rts}", "cor: {type: serial, device: NAME, pin: cts}")
	}
	for _, d := range h.GPIOChips {
		add("GPIO chip", d, "ptt: {type: gpio, device: NAME, pin: LINE}", "cor: {type: gpio, device: NAME, pin: LINE}")
	}
	return all
}

// String is YAML in which all but the lines to paste is a comment.
func (all Inventory) String() string {
	var parts []string
	if !slices.ContainsFunc(all, func(e Entry) bool { return e.Kind == "sound card" }) {
		parts = append(parts, "# There is no sound card. To try a port without one:\n"+`audio: {input: "wav:in.wav", output: "wav:out.wav"}`)
	}
	for _, e := range all {
		lines := []string{strings.TrimSuffix(fmt.Sprintf("# %s %s: %s", e.Kind, e.Node, oneLine(e.Description)), ": ")}
		if e.Serial != "" {
			lines = append(lines, fmt.Sprintf("# To find it in any USB socket, name it %q.", e.Serial))
		}
		parts = append(parts, strings.Join(append(lines, e.Config...), "\n"))
	}
	return strings.Join(parts, "\n\n")
}

// oneLine keeps what a device says about itself inside its comment.
func oneLine(text string) string {
	quoted := fmt.Sprintf("%q", text)
	return quoted[1 : len(quoted)-1]
}
