//go:build unix

package fourwire

import (
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/roipd/roipd/lmr/fourwire/internal/line"
	"github.com/roipd/roipd/lmr/fourwire/internal/signaltest"
	"github.com/roipd/roipd/lmr/fourwire/internal/usb"
)

func TestHardwareIsListedByItsMostStableName(t *testing.T) {
	tree, dev := signaltest.NewSysfs(t), t.TempDir()
	fob := signaltest.USB{Bus: 1, Socket: "1", Vendor: line.CM108Vendor, Product: "Fob", Serial: "0001"}
	tree.Plug(fob, "sound/card1", "hidraw/hidraw0")
	fob.Socket = "2"
	tree.Plug(fob, "sound/card2")
	tree.Plug(signaltest.USB{Bus: 1, Socket: "3", Vendor: "046d", Product: "Mouse"}, "hidraw/hidraw1")
	tree.Plug(signaltest.USB{Bus: 1, Socket: "4", Vendor: "0403", Product: "One", Serial: "A6"}, "tty/ttyUSB0")
	tree.Plug(signaltest.USB{Bus: 1, Socket: "5", Vendor: "0403", Product: "Two"}, "tty/ttyUSB1", "tty/ttyUSB2")
	tree.Fit("sound/card0", "id", "PCH")
	tree.Fit("tty/ttyS0", "type", "4")
	tree.Fit("tty/ttyS1", "type", "0")
	byPath := filepath.Join(dev, "serial", "by-path", "port0")
	for _, err := range []error{
		os.MkdirAll(filepath.Dir(byPath), 0o700), os.WriteFile(dev+"/ttyUSB1", nil, 0o600), os.Symlink("../../ttyUSB1", byPath),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	const socket = "usb:" + signaltest.Controller + "-"
	want := Hardware{
		Cards: []Device{{"plughw:CARD=PCH", "", "card0", "PCH"}, {socket + "1", "", "card1", "Fob"}, {socket + "2", "", "card2", "Fob"}},
		SerialPorts: []Device{
			{dev + "/ttyS0", "", "ttyS0", ""}, {socket + "4", "serial:A6", "ttyUSB0", "One"},
			{byPath, "", "ttyUSB1", "Two"}, {dev + "/ttyUSB2", "", "ttyUSB2", "Two"},
		},
		CM108s:    []Device{{socket + "1", "serial:0001", "hidraw0", "Fob"}},
		GPIOChips: []Device{{"soc", "", "gpiochip0", "54 lines"}, {dev + "/gpiochip1", "", "gpiochip1", "this user may not open it"}},
	}
	got := listHardware(usb.Sysfs(tree.Root), dev, []line.Chip{{Name: "gpiochip0", Label: "soc", Lines: 54}, {Name: "gpiochip1"}})
	if !reflect.DeepEqual(got, want) {
		t.Errorf(" got %+v\nwant %+v", got, want)
	}
}
