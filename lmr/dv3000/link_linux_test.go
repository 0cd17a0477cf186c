package dv3000

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/roipd/roipd/lmr/dv3000/dv3000test"
)

func TestSerialDeviceComesAndGoes(t *testing.T) {
	path := filepath.Join(t.TempDir(), "dongle")
	p, j := openReal(t, Device{Serial: path}, "plug the device in")
	unplug := (&dv3000test.Chip{Engine: byChip}).PlugIn(t, path)
	j.await(t, "product=AMBE3000R channels=1")
	talkBothWays(t, p)

	unplug()
	j.await(t, "check the cable")
	(&dv3000test.Chip{Engine: byChip, Triple: true, Parity: true}).PlugIn(t, path)
	j.await(t, "product=AMBE3003F channels=3")
	talkBothWays(t, p)
}

func TestHighDescriptorIsReportedWithoutPanic(t *testing.T) {
	path := filepath.Join(t.TempDir(), "dongle")
	(&dv3000test.Chip{Engine: byChip}).PlugIn(t, path)
	for range 1024 {
		file, err := os.Open(os.DevNull)
		if err != nil {
			t.Skipf("this system allows no high descriptors: %v", err)
		}
		t.Cleanup(func() { _ = file.Close() })
	}
	openReal(t, Device{Serial: path}, errDescriptor.Error())
}
