package wiring

import (
	"strings"
	"testing"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr/fourwire"
)

func TestTheLinesOfEachDeviceCanBePasted(t *testing.T) {
	card := fourwire.Device{Name: "usb:0000:00:14.0-1", Serial: "serial:A1", Node: "card1", Description: "Fob\nptt: oops"}
	for want, hardware := range map[fourwire.Lead]fourwire.Hardware{
		{Type: fourwire.None}: {},
		{Type: fourwire.CM108, Device: card.Name, Pin: "gpio3"}:  {Cards: []fourwire.Device{card}, CM108s: []fourwire.Device{card}},
		{Type: fourwire.Serial, Device: "/dev/ttyX", Pin: "rts"}: {SerialPorts: []fourwire.Device{{Name: "/dev/ttyX"}}},
		{Type: fourwire.GPIO, Device: "soc", Pin: "1"}:           {GPIOChips: []fourwire.Device{{Name: "soc"}}},
	} {
		lines := strings.Replace(strings.Replace(Survey(hardware).String(), "LINE", "1", 1), "LINE", "2", 1)
		text := "version: 1\nracks:\n- name: a\n  modules:\n  - name: b\n    type: fourwire\n    " + strings.ReplaceAll(lines, "\n", "\n    ")
		site, err := configs.Parse("site.yaml", []byte(text))
		if err != nil {
			t.Fatalf("%v in:\n%s", err, text)
		}
		if got := site.Racks[0].Modules[0].FourWireOptions().PTT; got != want {
			t.Errorf("PTT is %+v, want %+v", got, want)
		}
	}
}

func TestChoosingAPort(t *testing.T) {
	rack := &configs.Rack{Name: "shop", Modules: []configs.Module{{Name: "node", Type: configs.USRP}}}
	choose := func(name, want string) {
		t.Helper()
		if m, err := ChoosePort(rack, name); err == nil && string(m.Name) != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %+v and %v, want %q", name, m, err, want)
		}
	}
	choose("", "rack shop has no fourwire module")
	rack.Modules = append(rack.Modules, configs.Module{Name: "port1", Type: configs.FourWire})
	choose("", "port1")
	choose("node", "--module: port1")
	rack.Modules = append(rack.Modules, configs.Module{Name: "port2", Type: configs.FourWire})
	choose("", "--module: port1, port2")
	choose("port1", "port1")
}

func TestTheMeter(t *testing.T) {
	for reading, want := range map[Reading]string{
		{-100, -100, false, false, false}: "RX -100.0 dBFS [                              ] --- ----  TX -100.0 dBFS ---",
		{-10, -12.5, true, true, false}:   "RX  -10.0 dBFS [#########################     ] COR ----  TX  -12.5 dBFS PTT",
		{9, -100, true, false, true}:      "RX    9.0 dBFS [##############################] COR CLIP  TX -100.0 dBFS ---",
	} {
		if got := reading.String(); got != want {
			t.Errorf("\n got %s\nwant %s", got, want)
		}
	}
}
