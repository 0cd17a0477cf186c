//go:build noambe

package transcode

import (
	"errors"
	"testing"

	"github.com/roipd/roipd/codec"
)

func TestAMBEOnlyPassesThrough(t *testing.T) {
	for _, pair := range [][2]codec.Format{{codec.AMBE, codec.PCMU}, {codec.IMBE, codec.AMBE}, {codec.AMBE, codec.AMBE}} {
		if _, err := (Software{}).Convert(pair[0], pair[1], 1, nil); !errors.Is(err, errNoAMBE) {
			t.Errorf("%v gave %v", pair, err)
		}
	}
	if _, err := (Software{}).Convert(codec.AMBE, codec.AMBE, 0, nil); err != nil {
		t.Error(err)
	}
	if (Software{}).Meter(codec.AMBE) != nil {
		t.Error("there is a meter")
	}
}
