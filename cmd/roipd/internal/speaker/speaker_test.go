package speaker

import (
	"strings"
	"testing"
)

func TestAMissingDeviceComesWithACure(t *testing.T) {
	if _, err := Open("usb:nowhere"); err == nil || !strings.Contains(err.Error(), " --") {
		t.Errorf("got %v, want the flag that helps", err)
	}
}
