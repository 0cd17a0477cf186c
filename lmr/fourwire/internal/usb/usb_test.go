//go:build unix

package usb

import (
	"strings"
	"testing"

	"github.com/roipd/roipd/lmr/fourwire/internal/signaltest"
)

const socket = "usb:" + signaltest.Controller + "-"

func TestRadiosAreNotSwappedWhenTheKernelRenumbers(t *testing.T) {
	for bus, cards := range map[int][2]string{1: {"card1", "card2"}, 3: {"card2", "card1"}} {
		tree := signaltest.NewSysfs(t)
		tree.Plug(signaltest.USB{Bus: bus, Socket: "2", Vendor: "0d8c"}, "sound/"+cards[0], "hidraw/hidraw7")
		tree.Plug(signaltest.USB{Bus: bus, Socket: "3.2", Vendor: "0d8c", Serial: "B"}, "sound/"+cards[1], "hidraw/hidraw1")
		for _, c := range []struct {
			class          Class
			identity, want string
		}{{Sound, socket + "2", cards[0]}, {Sound, socket + "3.2", cards[1]}, {Sound, "serial:B", cards[1]}, {HID, socket + "2", "hidraw7"}} {
			if got, err := Sysfs(tree.Root).Find(c.class, c.identity); got != c.want {
				t.Errorf("on bus %d, %s is %q, %v; want %s", bus, c.identity, got, err, c.want)
			}
		}
	}
}

func TestAnIdentityMustNameOneDevice(t *testing.T) {
	tree := signaltest.NewSysfs(t)
	tree.Plug(signaltest.USB{Bus: 1, Socket: "1", Vendor: "0d8c", Serial: "0001"}, "sound/card1")
	tree.Plug(signaltest.USB{Bus: 1, Socket: "2", Vendor: "0d8c", Serial: "0001"}, "sound/card2")
	tree.Fit("sound/card0", "id", "PCH")
	for identity, want := range map[string]string{
		"serial:0001": "2 devices answer to serial:0001", socket + "3": "-3 is not plugged in; plug it in", "serial:": "is not plugged in",
	} {
		if _, err := Sysfs(tree.Root).Find(Sound, identity); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", identity, err, want)
		}
	}
}
