package openbridge

import (
	"bytes"
	"encoding/hex"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

// theirKeepalive was signed by Python's hmac, as FreeDMR does it.
var theirKeepalive, _ = hex.DecodeString("42434b41f0cc1d154326a7b3932f2aa10f90613c80dddf62")

func wantKeepalives(t *testing.T, port *lmrtest.Port, want int) {
	t.Helper()
	sent := port.Take()
	if len(sent) != want || slices.ContainsFunc(sent, func(s lmrtest.Sent) bool { return !bytes.Equal(s.Data, theirKeepalive) || s.To != farServer }) {
		t.Fatalf("sent %v, want %d keepalives", sent, want)
	}
}

func TestServerThatSendsKeepalivesIsSentOursAndHeldToItsOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		env, port := lmrtest.NewEnv()
		m := newModule(t, env, nil)
		time.Sleep(time.Hour)
		wantKeepalives(t, port, 0)

		m.Receive(theirKeepalive, farServer, time.Now())
		time.Sleep(3*keepaliveInterval - time.Second)
		wantKeepalives(t, port, 3)
		if !m.Status().Up || len(lmrtest.Drops(env.Monitor)) != 0 {
			t.Fatalf("the status is %+v, and the drops are %v", m.Status(), lmrtest.Drops(env.Monitor))
		}
		time.Sleep(2 * time.Second)
		if status := m.Status(); status.Up || !strings.Contains(status.Reason, "missed 3 keepalives") {
			t.Fatalf("after three were missed the status is %+v", status)
		}
		m.Receive(theirKeepalive, farServer, time.Now())
		if !m.Status().Up {
			t.Error("a keepalive did not bring it back")
		}
	})
}

func TestKeepalivesAreSentFirstIfAskedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		env, port := lmrtest.NewEnv()
		m := newModule(t, env, nil)
		(&settings{Keepalive: true}).Reload(m, lmr.Setup{})
		time.Sleep(time.Minute - time.Second)
		if !m.Status().Up {
			t.Error("a server that sends none was taken for dead")
		}
		m.Close()
		time.Sleep(time.Minute)
		wantKeepalives(t, port, 6)
	})
}

func TestFalseKeepalivesStartNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		env, port := lmrtest.NewEnv()
		m := newModule(t, env, nil)
		m.Receive(theirKeepalive, netip.MustParseAddrPort("192.0.2.2:62035"), time.Now())
		m.Receive(theirKeepalive, netip.AddrPortFrom(farServer.Addr(), 9), time.Now())
		for _, bad := range [][]byte{theirKeepalive[:4], append(theirKeepalive[:23:23], 0), []byte("BCSQ")} {
			m.Receive(bad, farServer, time.Now())
		}
		time.Sleep(time.Minute)
		wantKeepalives(t, port, 0)
		want := map[link.Reason]uint64{link.NotAllowed: 1, link.Unauthenticated: 2, link.Unsupported: 1}
		if got := lmrtest.Drops(env.Monitor); !maps.Equal(got, want) || !m.Status().Up {
			t.Errorf("drops %v, and the status is %+v", got, m.Status())
		}
	})
}
