package usrp

import (
	"context"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

func TestARefusedNodeIsTriedAtItsNextAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first, second := netip.MustParseAddrPort("192.0.2.1:32001"), netip.MustParseAddrPort("192.0.2.2:32001")
		env, port := lmrtest.NewEnv()
		remote, err := link.NewRemote("node.example:32001", func(context.Context, string) ([]netip.Addr, error) {
			return []netip.Addr{first.Addr(), second.Addr()}, nil
		}, env.Monitor.Log)
		if err != nil {
			t.Fatal(err)
		}
		defer remote.Close()
		synctest.Wait()
		m, _ := New(env, Options{Remote: remote}).(*module)
		defer m.Close()
		m.roster.Unreachable(first, time.Now(), time.Now())
		time.Sleep(10 * time.Second)
		if sent := port.Take(); len(lmrtest.To(sent, second)) == 0 || remote.Addr() != second || !m.Status().Up {
			t.Errorf("it sends to %s, and is %+v", remote.Addr(), m.Status())
		}
	})
}
