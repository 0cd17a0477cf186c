package drivers

import (
	"testing"

	"github.com/roipd/roipd/lmr"
)

func TestDescriptionsAreWhole(t *testing.T) {
	protocols := map[string]*lmr.Protocol{}
	for _, d := range All {
		if Find(d.Type) != d {
			t.Errorf("%s: the name is taken", d.Type)
		}
		if d.NewSettings == nil || len(d.Modes) == 0 {
			t.Errorf("%s: it needs settings and a mode", d.Type)
		}
		if (d.Listen != lmr.Unused) != (len(d.Ports) > 0) {
			t.Errorf("%s: it must have both ports and the key listen, or neither", d.Type)
		}
		if d.Replay != nil && d.Listen != lmr.Needed {
			t.Errorf("%s: replay cannot find a module that need not have the key listen", d.Type)
		}
		if p := d.Protocol; p != nil {
			if first := protocols[p.Name]; first != nil && first != p {
				t.Errorf("%s: another protocol is named %s", d.Type, p.Name)
			}
			protocols[p.Name] = p
		}
	}
	if d := Find("usrp2"); d != nil {
		t.Errorf("an unknown type is taken for %s", d.Type)
	}
}
