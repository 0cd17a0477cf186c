package main

import (
	"fmt"
	"testing"

	"github.com/roipd/roipd/codec/transcode"
	"github.com/roipd/roipd/lmr/dv3000/dv3000test"
)

func TestAVocoderOnASerialPortCarriesCalls(t *testing.T) {
	t.Parallel()
	path := t.TempDir() + "/ttyUSB0"
	(&dv3000test.Chip{Engine: transcode.Software{}, Triple: true}).PlugIn(t, path)
	wantChipToConvert(t, newSite(t, fmt.Sprintf(vocoderSite, fmt.Sprintf("devices: {serial: %q}", path)))).stop()
}
