package dmrd

import (
	"testing"
	"time"

	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

func TestDirectoryIsBoundedAndKeepsTheRadiosThatTalk(t *testing.T) {
	var d Directory
	const regular dmr.ID = 1
	for radio := range dmr.ID(5 * directoryGeneration) {
		d.note(radio+2, place{station: 1}, time.Time{})
		if radio%1000 == 0 {
			d.note(regular, place{station: dmrstream.Station(radio)}, time.Time{})
		}
	}
	if held := len(d.recent) + len(d.older); held < directoryGeneration || held > 2*directoryGeneration {
		t.Errorf("it holds %d radios", held)
	}
	if at, _ := d.find(regular); at.station != 81000 {
		t.Errorf("the regular talker is at %d", at.station)
	}
	if _, ok := d.find(2); ok {
		t.Error("the quietest radio is still there")
	}
}
