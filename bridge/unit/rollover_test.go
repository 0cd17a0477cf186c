package unit

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestAUnitReturnsToAPathThatLostMorePacketsThanItsNumbersCount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := newWorld(t).drive(kit{paths: 2, adjust: func(o *Options) { o.Timers.Idle = time.Second }})
		v.routes[0].set(dead)
		time.Sleep(70000 * time.Second)
		if path := v.State().Path; path != Secondary {
			t.Fatal("it is on the", path)
		}
		v.routes[0].set(fair)
		time.Sleep(holdDown + 5*time.Second)
		if path := v.State().Path; path != Primary {
			t.Error("it stays on the", path)
		}
	})
}
