package cluster_test

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestWholeListsOfLoginsGoOnlyToOlderRacks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, 3, 1)
		w.rack(2).node.SayItIsOlder()
		time.Sleep(time.Second)
		w.rack(0).node.ShareWithOlder("in0-0", [][]byte{{1}, {2}})
		time.Sleep(time.Second)
		if same, older := w.rack(1).lent.Load(), w.rack(2).lent.Load(); same != 0 || older != 2 {
			t.Errorf("a rack of this version got %d logins, and an older one %d", same, older)
		}
	})
}
